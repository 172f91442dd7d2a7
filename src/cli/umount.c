/* grainfs umount, and the helper that makes umount(8) wait as it does. */
#include "base/log.h"
#include "cli/cli.h"
#include "daemon/unmount.h"

#include <errno.h>
#include <getopt.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static const char HELP[] = "Usage: grainfs umount DIR\n\n"
                           "Unmounts DIR, and returns once everything is durable and the image is\n"
                           "closed. Also clears the mount of a daemon that has died.\n\n"
                           "Example:\n"
                           "  grainfs umount /mnt/data && cp data.img /backup/\n";

static const char HELPER_HELP[] =
    "Usage: " MOUNTS_UMOUNT_HELPER " DIR [-flnrv] [-N NAMESPACE]\n\n"
    "umount(8) runs this. It unmounts DIR, and returns once everything is durable.\n"
    "The flags are umount's. With -f, -l or -N it does not wait.\n\n"
    "Example:\n"
    "  umount /mnt/data\n";

int cli_umount(int argc, char **argv)
{
    static const struct option words[] = {{"help", no_argument, NULL, 'h'}, {0}};
    int option = getopt_long(argc, argv, ":h", words, NULL);
    if (option == 'h')
        return fputs(HELP, stdout) < 0;
    if (option != -1)
        return cli_bad_option("umount", option, argv);
    if (argc - optind != 1)
        return cli_usage("umount", "give one directory");
    struct error error;
    return unmount_and_wait(argv[optind], &error) == 0 ? CLI_OK : cli_fail(&error);
}

/* umount(8) itself unmounts, so that its flags, permissions, messages and status all hold. */
static int run_umount(int argc, char **argv)
{
    char **arguments = calloc((size_t)argc + 2, sizeof(*arguments));
    pid_t child;
    int result = -ENOMEM, status;
    signal(SIGCHLD, SIG_DFL);
    if (arguments) {
        arguments[0] = "umount";
        arguments[1] = "-ic"; /* no helper, and the path as it is */
        memcpy(arguments + 2, argv + 1, (size_t)(argc - 1) * sizeof(*argv));
        result = -posix_spawn(&child, MOUNTS_UMOUNT, NULL, NULL, arguments, environ);
    }
    free(arguments);
    if (result != 0) {
        log_error("cannot run " MOUNTS_UMOUNT ": %s", error_name(result));
        return CLI_FAILED;
    }
    return waitpid(child, &status, 0) == child && WIFEXITED(status) ? WEXITSTATUS(status)
                                                                    : CLI_FAILED;
}

/* With -r a busy mount stays, and umount(8) succeeds. */
static bool remains(const struct mount_entry *mount)
{
    struct mount_entry now;
    return mounts_find(mount->directory, &now) && now.device == mount->device;
}

static int run_umount_and_wait(const struct mount_entry *mount, int argc, char **argv)
{
    struct unmount_watch watch;
    struct error error;
    unmount_watch(&watch, mount);
    int status = run_umount(argc, argv);
    int result = status == CLI_OK && !remains(mount) ? unmount_await(&watch, &error) : 0;
    unmount_release(&watch);
    /* For umount(8) it is no failure that a filesystem lives on in another namespace. */
    if (result == -EBUSY)
        log_warning("%s", error.text);
    else if (result != 0)
        return cli_fail(&error);
    return status;
}

int cli_umount_helper(int argc, char **argv)
{
    static const struct option words[] = {
        {"help", no_argument, NULL, 'h'}, {"version", no_argument, NULL, 'V'}, {0}};
    bool waiting = true;
    for (int option; (option = getopt_long(argc, argv, ":hVflnrvN:", words, NULL)) != -1;) {
        if (option == 'h')
            return fputs(HELPER_HELP, stdout) < 0;
        if (option == 'V')
            return cli_version();
        if (option == '?' || option == ':')
            return cli_bad_option("umount", option, argv);
        /* The first two are for a daemon that is stuck, so they must ask it nothing. */
        if (option == 'f' || option == 'l' || option == 'N')
            waiting = false;
    }
    if (argc - optind != 1)
        return cli_usage("umount", "give one directory");

    char directory[PATH_MAX];
    struct mount_entry mount;
    if (waiting && mounts_resolve(argv[optind], directory) == 0 && mounts_find(directory, &mount) &&
        !mounts_has_twin(&mount) && !mounts_is_dead(&mount))
        return run_umount_and_wait(&mount, argc, argv);
    return run_umount(argc, argv);
}
