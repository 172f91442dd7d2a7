/* The parts of `grainfs run`. */
#ifndef GRAINFS_CLI_RUN_H
#define GRAINFS_CLI_RUN_H

#include "base/error.h"

/* As shells use them. */
enum {
    RUN_CANNOT_EXECUTE = 126,
    RUN_NOT_FOUND = 127,
};

/* Finds the shim and adds it to LD_PRELOAD. */
int run_preload(struct error *error);

/* Warns if the shim cannot reach the program that `name` stands for. */
void run_check_program(const char *name);

/* Becomes the program. If that fails, says why and returns the exit status. */
int run_exec(char **argv);

/* Runs the program as a child, prints the report and ends as the child did. */
int run_with_report(char **argv);

#endif
