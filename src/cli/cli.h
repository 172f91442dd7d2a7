/* The subcommands of `grainfs`. Each gets its own name as argv[0] and returns the exit status. */
#ifndef GRAINFS_CLI_CLI_H
#define GRAINFS_CLI_CLI_H

enum {
    CLI_OK = 0,
    CLI_FAILED = 1,
    CLI_USAGE = 2,
};

int cli_mount(int argc, char **argv);
int cli_umount(int argc, char **argv);
int cli_stats(int argc, char **argv);
int cli_run(int argc, char **argv);
int cli_bench(int argc, char **argv);

#endif
