/* The grainfs command: finds the subcommand. */
#include "base/log.h"
#include "base/util.h"
#include "cli/cli.h"
#include "daemon/mounts.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static const struct command {
    const char *name, *summary;
    int (*run)(int argc, char **argv);
} COMMANDS[] = {
    {"mount", "serve an image at a directory", cli_mount},
    {"umount", "unmount, and wait until everything is durable", cli_umount},
    {"stats", "show a mount's caches and device traffic", cli_stats},
    {"grow", "enlarge an unmounted image", cli_grow},
    {"run", "run a program with its reads served in-process", cli_run},
    {"hint", "warm a cache, or say what else will become of a file", cli_hint},
    {"bench", "measure a mount beside a page cache of equal memory", cli_bench},
    {"trace", "record a mount's reads and writes", cli_trace},
    {"sim", "try cache sizes, policies and tier placement on a trace", cli_sim},
    {"phases", "write a trace whose hot data moves in a cycle", cli_phases},
};

static int help(void)
{
    puts("Usage: grainfs COMMAND [ARGUMENT...]\n\n"
         "A filesystem for small reads from files far larger than memory.\n");
    for (size_t i = 0; i < ARRAY_COUNT(COMMANDS); i++)
        printf("  %-8s %s\n", COMMANDS[i].name, COMMANDS[i].summary);
    puts("\nEach command has a --help. For example:\n"
         "  mkfs.grainfs data.img 100G\n"
         "  grainfs mount data.img /mnt/data -o cache_size=1G");
    return CLI_OK;
}

static int dispatch(int argc, char **argv)
{
    if (strcmp(program_invocation_short_name, "mount.grainfs") == 0)
        return cli_mount_helper(argc, argv);
    if (strcmp(program_invocation_short_name, MOUNTS_UMOUNT_HELPER) == 0)
        return cli_umount_helper(argc, argv);
    if (argc < 2)
        return cli_usage("", "no command given");
    const char *name = argv[1];
    if (strcmp(name, "--help") == 0 || strcmp(name, "-h") == 0 || strcmp(name, "help") == 0)
        return help();
    if (strcmp(name, "--version") == 0 || strcmp(name, "-V") == 0)
        return cli_version();
    for (size_t i = 0; i < ARRAY_COUNT(COMMANDS); i++)
        if (strcmp(name, COMMANDS[i].name) == 0)
            return COMMANDS[i].run(argc - 1, argv + 1);
    return cli_usage("", "unknown command '%s'", name);
}

int main(int argc, char **argv)
{
    int status = dispatch(argc, argv);
    /* A collector or a script must not be given a file that a full disk cut short. */
    if ((fflush(stdout) != 0 || ferror(stdout)) && status == CLI_OK) {
        log_error("cannot write to standard output: %s", error_name(error_errno()));
        return CLI_FAILED;
    }
    return status;
}
