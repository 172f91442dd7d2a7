/*
 * libgrainfs: small reads from a grainfs mount without a system call.
 *
 * Errors are negative errno values. A handle may be used by many threads at once and survives
 * fork(). On a file of another filesystem the same calls work through pread().
 */
#ifndef GRAINFS_H
#define GRAINFS_H

#include <stddef.h>
#include <stdint.h>
#include <sys/types.h>

#ifdef __cplusplus
extern "C" {
#endif

/* For grainfs_open(): use grainfs's caches even if the file is small enough for the kernel's. */
#define GRAINFS_FINE 1

typedef struct grainfs_file grainfs_file;

/* One read of a batch. */
struct grainfs_read {
    void *buf;
    uint64_t offset;
    uint32_t size;  /* at most INT32_MAX */
    int32_t result; /* set by grainfs_gather(): bytes read (short only at the end), or -errno */
};

/* Rows of one size that lie end to end in a file. */
struct grainfs_table {
    uint64_t offset; /* of row 0 */
    uint64_t rows;
    uint64_t row_size; /* from 1 to INT32_MAX */
};

/* What a program knows of its use of a range. Only GRAINFS_RETIRE changes data. */
enum grainfs_hint {
    GRAINFS_WILL_READ,  /* bring it into memory and onto the fast tier, in the background */
    GRAINFS_WILL_WRITE, /* the same, and keep what is written to it in memory for a while */
    GRAINFS_WILL_USE,   /* both */
    GRAINFS_ARCHIVE,    /* make it the first to leave when room is needed */
    GRAINFS_RETIRE,     /* its bytes are dead: they read as zeros from now on */
};

/* Opens `path` for reading. `flags` is 0 or GRAINFS_FINE. Returns 0 and sets *file, or -errno. */
int grainfs_open(const char *path, int flags, grainfs_file **file);

/* As pread(), but short only at the end of the file. Returns the bytes read, or -errno. */
ssize_t grainfs_pread(grainfs_file *file, void *buf, size_t size, uint64_t offset);

/*
 * Does every read of a batch, with all its cache misses in flight together, and sets each
 * `result`. Returns 0, or the error of the first read that failed.
 */
int grainfs_gather(grainfs_file *file, struct grainfs_read *reads, size_t count);

/*
 * Gathers the rows that `ids` names into `buf`, one after another. Returns 0, -ERANGE for an id
 * that is not below table->rows, -ENODATA if the file ends before a row does, or another -errno.
 */
int grainfs_gather_rows(grainfs_file *file, const struct grainfs_table *table, const uint64_t *ids,
                        size_t count, void *buf);

/*
 * Gives a hint for `length` bytes from `offset`; a length of 0 reaches the end of the file.
 * GRAINFS_RETIRE refuses that, and needs permission to write to the file. Returns 0 or -errno.
 */
int grainfs_hint(grainfs_file *file, enum grainfs_hint hint, uint64_t offset, uint64_t length);

/* Closes a handle that no thread is using. NULL is allowed. */
void grainfs_close(grainfs_file *file);

#ifdef __cplusplus
}
#endif

#endif
