/*
 * What the scenario programs of the library and the shim share. They fork, race and are killed, so
 * each scenario is a process of its own, started by a Python test that owns the mount.
 *
 * A scenario runs in a folder that files.py has filled. Each 8-byte word of a file there holds its
 * own offset, with the file's letter in the top byte.
 */
#ifndef GRAINFS_TESTS_CLIENT_CHECK_H
#define GRAINFS_TESTS_CLIENT_CHECK_H

#include "base/util.h"

#include <errno.h>
#include <fcntl.h>
#include <stdbool.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define FILE_A "mnt/a"         /* on grainfs */
#define FILE_B "mnt/b"         /* on grainfs */
#define FILE_W "mnt/written"   /* on grainfs, and may be changed; its letter is 'w' */
#define FILE_SMALL "mnt/small" /* on grainfs, in the kernel's cache; its letter is 's' */
#define FILE_OTHER "other"     /* on the host; its letter is 'o' */
#define FILE_BYTES (2 * MIB)
#define ROW UINT64_C(128)

/* A list of them ends with an empty entry. */
struct scenario {
    const char *name;
    void (*run)(void);
};

/* Runs the scenario that the command line names, and returns the exit status. */
int run_scenario(const struct scenario *const *lists, size_t count, int argc, char **argv);

/* Safe in signal handlers and in children of every kind. */
#define CHECK(condition) ((condition) ? (void)0 : check_failed(__FILE__, __LINE__, #condition))
_Noreturn void check_failed(const char *file, int line, const char *condition);

/* Names the case in the message of a failed check. */
extern _Thread_local const char *current_case;

/* Whether `buf` has these bytes of the file with that letter. */
bool holds(const void *buf, size_t size, char letter, uint64_t offset);

/* Waits for a child, which must exit with 0. */
void check_child(pid_t child);

/* Runs threads, each with its number as its argument, and waits for them. */
void run_threads(size_t count, void *(*run)(void *number));

/* From now on system call N ends this process with status N % 255 + 1; exit_directly() gives 0. */
void forbid_system_calls(void);
void exit_directly(void);

#endif
