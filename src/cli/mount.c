/* grainfs mount, and mount.grainfs. */
#include "base/log.h"
#include "cli/cli.h"
#include "daemon/daemon.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static const char USAGE[] =
    "Usage: grainfs mount IMAGE DIR [-f] [-o OPTIONS]\n\n"
    "Serves IMAGE at DIR, and returns once the mount answers. IMAGE is a file, a block\n"
    "device or rbd:POOL/NAME[@SNAPSHOT].\n\n"
    "  -f, --foreground   stay in the foreground and log to standard error\n";

static const char HELPER_USAGE[] =
    "Usage: mount.grainfs IMAGE DIR [-fnsv] [-t TYPE] [-o OPTIONS]\n\n"
    "mount(8) runs this. It serves IMAGE at DIR, and returns once the mount answers.\n\n"
    "  -f                 check the options, and mount nothing\n"
    "  --foreground       stay in the foreground and log to standard error\n"
    "  -s                 leave out the options that are refused\n"
    "  -n, -v, -t TYPE    ignored\n";

static const char OPTIONS[] =
    "  -o OPTIONS         separated by commas:\n"
    "     cache_size=SIZE    memory for all caches (a tenth of memory, at most 1G)\n"
    "     policy=NAME        adaptive (the default), lru, s3fifo, reuse, gmm-admit, gmm-evict, "
    "gmm\n"
    "     coalesce=MODE      for overlapping small reads: heuristic (the default), always, never\n"
    "     gmm_components=N   the size of the policy's mixture (64, at most 256)\n"
    "     fine_max=SIZE      reads below this use the fine cache (2K, at most 4K)\n"
    "     client_group=NAME  who else may read in-process; they can see all cached data\n"
    "     slow=PATH          the image's slow device, if it has moved\n"
    "     placement=NAME     what moves between tiers: adaptive (the default), history, decay,\n"
    "                        lstm, off\n"
    "     epoch=TIME         how often placement plans (1s)\n"
    "     migrate_rate=SIZE  the most that is copied between tiers in a second (128M)\n"
    "     lstm_cpu=PERCENT   of one CPU, for planning and training (10)\n"
    "     lstm_memory=SIZE   for the network and its examples (16M)\n"
    "     lstm_layers=N      the network's layers (1 or 2)\n"
    "     lstm_width=N       and the units in each (at most 256)\n"
    "     slow_delay=TIME    for benchmarks: make each slow transfer take this long\n"
    "     warm, nowarm       read back what was cached at the last unmount (the default), or not\n"
    "     allow_other        let other users use the mount\n"
    "     ro                 read-only\n"
    "     and the usual ones of mount(8), such as noatime, nosuid, sync and nofail\n";

static int help(bool helper)
{
    printf("%s%s\nExample:\n  %s data.img /mnt/data -o cache_size=4G,allow_other\n",
           helper ? HELPER_USAGE : USAGE, OPTIONS, helper ? "mount -t grainfs" : "grainfs mount");
    return CLI_OK;
}

struct request {
    const char *image, *directory;
    struct options options;
    bool foreground, fake, sloppy;
};

/* Lets go of the terminal, and tells the waiting parent that the mount serves. */
static void detach(const char *image, const char *directory, void *context)
{
    int parent = *(int *)context;
    int null = open("/dev/null", O_RDWR);
    if (chdir("/") != 0)
        log_warning("cannot leave the current directory: %s", error_name(error_errno()));
    log_use_syslog();
    log_notice("serving %s at %s", image, directory);
    for (int fd = STDIN_FILENO; fd <= STDERR_FILENO; fd++)
        dup2(null, fd);
    if (null > STDERR_FILENO)
        close(null);
    if (write(parent, "", 1) != 1)
        log_notice("mounted, but the command that asked for it has gone");
    close(parent);
}

static int serve(const struct request *request, daemon_ready *ready, void *context)
{
    struct error error;
    int result =
        daemon_run(request->image, request->directory, &request->options, ready, context, &error);
    return result == 0 ? CLI_OK : cli_fail(&error);
}

static int await_daemon(pid_t daemon, int ready)
{
    char byte;
    if (read(ready, &byte, 1) == 1)
        return CLI_OK;
    /* It has said why itself, unless it was killed. */
    int status = 0;
    if (waitpid(daemon, &status, 0) == daemon && WIFSIGNALED(status))
        log_error("the daemon died while starting: %s", strsignal(WTERMSIG(status)));
    return CLI_FAILED;
}

/* Whoever waits for the end of a pipe or a lock that the caller had open would wait for us. */
static void close_inherited(int ready, const char *image)
{
    DIR *list = opendir("/proc/self/fd");
    struct stat named = {0}, held;
    stat(image, &named);
    for (const struct dirent *entry; list && (entry = readdir(list));) {
        int fd = (int)strtol(entry->d_name, NULL, 10);
        if (fd <= STDERR_FILENO || fd == ready || fd == dirfd(list) || fstat(fd, &held) != 0)
            continue;
        /* The image may be named by its descriptor, as /dev/fd/N. */
        if (held.st_dev != named.st_dev || held.st_ino != named.st_ino)
            close(fd);
    }
    if (list)
        closedir(list);
}

static int start(const struct request *request)
{
    /* Were a standard descriptor closed, the image could take its number and be logged into. */
    int spare;
    while ((spare = open("/dev/null", O_RDWR)) >= 0 && spare <= STDERR_FILENO)
        continue;
    if (spare >= 0)
        close(spare);
    if (request->foreground)
        return serve(request, NULL, NULL);

    int ready[2];
    pid_t daemon = pipe2(ready, O_CLOEXEC) == 0 ? fork() : -1;
    if (daemon < 0) {
        log_error("cannot start the daemon: %s", error_name(error_errno()));
        return CLI_FAILED;
    }
    close(ready[daemon ? 1 : 0]);
    if (daemon)
        return await_daemon(daemon, ready[0]);
    setsid();
    close_inherited(ready[1], request->image);
    int status = serve(request, detach, &ready[1]);
    if (status == CLI_OK)
        log_notice("closed %s", request->image);
    return status;
}

/* For mount(8)'s -s, which automounters pass: an option that is refused is left out. */
static void parse_sloppily(struct options *options, char *list)
{
    struct error error;
    for (const char *option; (option = strsep(&list, ","));)
        if (options_parse(options, option, &error) != 0)
            log_warning("ignored: %s", error.text);
}

/* As a helper, -f is mount(8)'s "fake", and -n, -v and -t mean nothing here. */
static int run(int argc, char **argv, bool helper)
{
    static const struct option words[] = {{"foreground", no_argument, NULL, 'F'},
                                          {"options", required_argument, NULL, 'o'},
                                          {"help", no_argument, NULL, 'h'},
                                          {"version", no_argument, NULL, 'V'},
                                          {0}};
    struct request request = {0};
    options_default(&request.options);
    struct error error;
    for (int c;
         (c = getopt_long(argc, argv, helper ? ":fo:hVsnvt:" : ":fo:hV", words, NULL)) != -1;) {
        if (c == 'h')
            return help(helper);
        if (c == 'V')
            return cli_version();
        if (c == '?' || c == ':')
            return cli_bad_option("mount", c, argv);
        if (c == 'f' || c == 'F')
            *(helper && c == 'f' ? &request.fake : &request.foreground) = true;
        request.sloppy |= c == 's';
        if (c == 'o' && request.sloppy) {
            parse_sloppily(&request.options, optarg);
        } else if (c == 'o' && options_parse(&request.options, optarg, &error) != 0) {
            cli_fail(&error);
            return CLI_USAGE;
        }
    }
    if (argc - optind != 2)
        return cli_usage("mount", "give an image and a directory");
    request.image = argv[optind];
    request.directory = argv[optind + 1];
    return request.fake ? CLI_OK : start(&request);
}

int cli_mount(int argc, char **argv)
{
    return run(argc, argv, false);
}

int cli_mount_helper(int argc, char **argv)
{
    return run(argc, argv, true);
}
