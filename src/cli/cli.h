/* The subcommands of `grainfs`. Each gets its own name as argv[0] and returns the exit status. */
#ifndef GRAINFS_CLI_CLI_H
#define GRAINFS_CLI_CLI_H

#include "base/error.h"

enum {
    CLI_OK = 0,
    CLI_FAILED = 1,
    CLI_USAGE = 2,
};

int cli_mount(int argc, char **argv);
int cli_mount_helper(int argc, char **argv); /* as mount(8) calls mount.grainfs */
int cli_umount(int argc, char **argv);
int cli_umount_helper(int argc, char **argv); /* as umount(8) calls its helper */
int cli_stats(int argc, char **argv);
int cli_grow(int argc, char **argv);
int cli_hint(int argc, char **argv);
int cli_run(int argc, char **argv);
int cli_trace(int argc, char **argv);
int cli_sim(int argc, char **argv);
int cli_phases(int argc, char **argv);
int cli_bench(int argc, char **argv);

int cli_version(void);

/* Each prints one line on standard error and returns the exit status. */
int cli_fail(const struct error *error);
int cli_usage(const char *command, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* For the '?' or ':' that getopt_long() returned. */
int cli_bad_option(const char *command, int option, char **argv);

#endif
