/*
 * The shim reader's crew lives in a child process, started as `grainfs run -- grainfs bench child`,
 * so that its plain pread() and pwrite() meet the shim just as any program's would.
 */
#ifndef GRAINFS_BENCH_CHILD_H
#define GRAINFS_BENCH_CHILD_H

#include "bench/stage.h"

#include <sys/types.h>

#define CHILD_COMMAND "child"

struct child {
    pid_t pid; /* 0 until it is started */
    int socket;
};

/* The list of paths ends in NULL. Returns once the child has opened them. */
int child_start(struct child *child, const struct stage *stage, char *const *paths, bool writes,
                struct error *error);

/* As crew_perform(). */
int child_perform(struct child *child, struct error *error);

/* Does nothing to a zeroed child. */
void child_stop(struct child *child);

/* The child's side. Gets the arguments that follow CHILD_COMMAND. */
int child_main(int argc, char **argv, struct error *error);

#endif
