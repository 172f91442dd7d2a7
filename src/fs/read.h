/* Reads that never wait: for the device, for SQLite, or for a thread that is waiting for either. */
#ifndef GRAINFS_FS_READ_H
#define GRAINFS_FS_READ_H

#include "base/latency.h"
#include "base/list.h"
#include "fs/fs.h"

#define FS_READ_MAX (UINT32_C(1) << 30)

struct inode;

/* A range of a file that is being read. */
struct fs_span {
    struct list link;
    uint64_t start, end;
    bool overwritten; /* since it began, so its bytes must not be cached */
};

/* The caller owns it, and leaves it alone from the start until `done`. */
struct fs_read {
    void *buffer;
    uint64_t offset;
    uint32_t size;     /* at most FS_READ_MAX */
    bool fills_kernel; /* the bytes go to the kernel's page cache, and so not to ours */
    bool borrows;      /* it can take its bytes from `bytes`, for the length of `done` */
    const void *bytes;

    /* Gets the bytes read or -errno: at once, or later on any reader's thread. No lock is held. */
    void (*done)(struct fs_read *read, ssize_t result);

    /* The filesystem's own. */
    struct inode *inode;
    struct held *loan;
    struct fs_span span;
    struct list link;
    unsigned waiting;
    int error;
    bool admit, missed;
    struct latency_sample sample;
    struct policy_verdict verdict;
};

/* A thread's reads in flight. Until none is pending, that thread makes no call that may wait. */
struct fs_reader;

int fs_reader_open(struct fs *fs, struct fs_reader **reader);

/* Finishes what is pending first. NULL is allowed. */
void fs_reader_close(struct fs_reader *reader);

void fs_read_start(struct fs_reader *reader, struct fs_file *file, struct fs_read *read);

/* For a client's ring. Gives -ESTALE if the token is not good, or the file may be mapped. */
void fs_read_start_shared(struct fs_reader *reader, uint32_t slot, uint64_t secret,
                          struct fs_read *read);

/* Sends the misses of the reads started so far to the device, and scores them meanwhile. */
void fs_reader_submit(struct fs_reader *reader);

/* Submits, then finishes what the device has. Returns true if there was any. */
bool fs_reader_poll(struct fs_reader *reader);

/* Waits until nothing is pending. */
void fs_reader_drain(struct fs_reader *reader);

unsigned fs_reader_pending(const struct fs_reader *reader);

/* True while so much is in flight that no more should be started. */
bool fs_reader_full(const struct fs_reader *reader);

/* Readable when fs_reader_poll(), having returned false, has work again. May be -1. */
int fs_reader_fd(const struct fs_reader *reader);

#endif
