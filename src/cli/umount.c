/* grainfs umount. */
#include "cli/cli.h"
#include "daemon/daemon.h"

#include <getopt.h>
#include <stdio.h>

static const char HELP[] = "Usage: grainfs umount DIR\n\n"
                           "Unmounts DIR, and returns once everything is durable and the image is\n"
                           "closed. Also clears the mount of a daemon that has died.\n\n"
                           "Example:\n"
                           "  grainfs umount /mnt/data && cp data.img /backup/\n";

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
    return daemon_unmount(argv[optind], &error) == 0 ? CLI_OK : cli_fail(&error);
}
