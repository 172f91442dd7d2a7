/* The command line of mkfs.grainfs and fsck.grainfs: options, then IMAGE and perhaps more. */
#ifndef GRAINFS_MKFS_ARGUMENTS_H
#define GRAINFS_MKFS_ARGUMENTS_H

#include "base/error.h"

#include <getopt.h>

#define ARGUMENTS_LETTERS ":hV"
#define ARGUMENTS_LAST_OPTIONS                                             \
    {"help", no_argument, NULL, 'h'}, {"version", no_argument, NULL, 'V'}, \
    {                                                                      \
        0                                                                  \
    }

/* Operands are passed to `take` as options numbered from this. */
#define ARGUMENTS_OPERAND 1024

struct command {
    const char *name, *help;
    const char *letters;          /* starts with ARGUMENTS_LETTERS */
    const struct option *options; /* ends with ARGUMENTS_LAST_OPTIONS */
    int operands_max;
    int (*take)(void *request, int option, const char *value, struct error *error);
};

/* Returns 1 to go on; or, having printed the help, the version or an error, 0 or -errno. */
int arguments_parse(const struct command *command, int argc, char **argv, void *request);

#endif
