/*
 * The filesystem, free of FUSE: names, attributes and file data over a store and a cache.
 *
 * An inode is named by its number, and must be referenced: the root always is, and every call that
 * fills a struct fs_entry adds one reference for fs_forget() to drop. The kernel checks
 * permissions. All calls are thread-safe, and all here may wait; fs/read.h has the read that does
 * not.
 */
#ifndef GRAINFS_FS_FS_H
#define GRAINFS_FS_FS_H

#include "device/device.h"
#include "policy/policy.h"
#include "tier/tier.h"

#include <sys/stat.h>
#include <sys/statvfs.h>
#include <sys/types.h>

#define FS_ROOT UINT64_C(1)

enum fs_atime {
    FS_ATIME_RELATIVE,
    FS_ATIME_NEVER,
    FS_ATIME_STRICT,
};

struct fs_config {
    uint64_t cache_size;
    uint32_t fine_max; /* reads below this size use the fine cache */
    enum policy_kind policy;
    enum coalesce_mode coalesce;
    unsigned gmm_components; /* 0 is the default */
    enum fs_atime atime;
    bool background;     /* run the threads that write back, commit, train, rebalance and move */
    bool warm;           /* save what is cached at the stop, and read it back at the start */
    struct device *slow; /* if the image has one */
    struct tier_config tier;
};

struct fs;
struct fs_file;

/* The devices stay the caller's. The filesystem is read-only if the device is. */
int fs_start(struct device *device, const struct fs_config *config, struct fs **fs,
             struct error *error);

/* Closes what is still open, makes everything durable and frees `fs`, even if that fails. */
int fs_stop(struct fs *fs);

/* Makes everything durable. Gives -EIO if any write-back has failed since the start. */
int fs_sync(struct fs *fs);

/*
 * The background thread's step, for one caller at a time: writes back and commits what is due at
 * `now`, in nanoseconds. Returns the time by which it must be called again.
 */
uint64_t fs_write_behind(struct fs *fs, uint64_t now);

/* Makes every change to names, and to attributes other than by writing, durable. */
int fs_commit(struct fs *fs);

void fs_statfs(struct fs *fs, struct statvfs *usage);

/* ---- Names ---- */

struct fs_entry {
    struct stat stat;
};

/* A new inode of any type. */
struct fs_node {
    mode_t mode, umask; /* the mask applies unless the directory has a default ACL */
    uid_t uid;
    gid_t gid;
    dev_t rdev;
    const char *target; /* of a symlink */
};

int fs_lookup(struct fs *fs, uint64_t dir, const char *name, struct fs_entry *entry);
void fs_forget(struct fs *fs, uint64_t ino, uint64_t references);

/* With a NULL name, makes a file that has no link yet (O_TMPFILE). */
int fs_make(struct fs *fs, uint64_t dir, const char *name, const struct fs_node *node,
            struct fs_entry *entry);
int fs_link(struct fs *fs, uint64_t ino, uint64_t dir, const char *name, struct fs_entry *entry);
int fs_unlink(struct fs *fs, uint64_t dir, const char *name);
int fs_rmdir(struct fs *fs, uint64_t dir, const char *name);

/* `flags` are renameat2()'s. */
int fs_rename(struct fs *fs, uint64_t dir, const char *name, uint64_t new_dir, const char *new_name,
              unsigned flags);

/* `target` has room for PATH_MAX bytes. */
int fs_readlink(struct fs *fs, uint64_t ino, char *target);

/*
 * Takes one entry of a listing, or returns false if it has no room for it. `stat` has the inode
 * number and type only, unless `referenced`: then it is whole, and taking it adds a reference.
 */
typedef bool fs_visit(void *context, const char *name, const struct stat *stat, bool referenced,
                      uint64_t cookie);

/* Lists from after the entry `cookie`, or from the start with 0. `plus` asks for references. */
int fs_list(struct fs *fs, uint64_t dir, uint64_t cookie, bool plus, fs_visit *visit,
            void *context);

/* ---- Attributes ---- */

enum {
    FS_SET_MODE = 1 << 0,
    FS_SET_UID = 1 << 1,
    FS_SET_GID = 1 << 2,
    FS_SET_SIZE = 1 << 3,
    FS_SET_ATIME = 1 << 4, /* either time may be UTIME_NOW */
    FS_SET_MTIME = 1 << 5,
};

int fs_getattr(struct fs *fs, uint64_t ino, struct stat *stat);

/* Sets the `fields` from `stat`, then fills it with the result. */
int fs_setattr(struct fs *fs, uint64_t ino, unsigned fields, struct stat *stat);

/* As the system calls. A `size` of 0 asks for the length. */
int fs_getxattr(struct fs *fs, uint64_t ino, const char *name, void *value, size_t size);
int fs_listxattr(struct fs *fs, uint64_t ino, bool trusted, char *names, size_t size);
int fs_removexattr(struct fs *fs, uint64_t ino, const char *name);

/* Beside XATTR_CREATE and XATTR_REPLACE: the caller of an ACL change may not keep setgid. */
#define FS_XATTR_CLEAR_SGID 0x100

int fs_setxattr(struct fs *fs, uint64_t ino, const char *name, const void *value, size_t size,
                int flags);

/* ---- Open files ---- */

/* Of open()'s `flags`, the access mode and O_NOATIME matter. */
int fs_open(struct fs *fs, uint64_t ino, int flags, struct fs_file **file);
void fs_close(struct fs *fs, struct fs_file *file);

/* Each returns the bytes moved, or -errno if there were none. */
ssize_t fs_pread(struct fs *fs, struct fs_file *file, void *buffer, size_t size, uint64_t offset);
ssize_t fs_pwrite(struct fs *fs, struct fs_file *file, const void *buffer, size_t size,
                  uint64_t offset);

/* Also reports, once for each open file, that an earlier write-back failed. */
int fs_fsync(struct fs *fs, struct fs_file *file, bool data_only);

/* `mode` is fallocate()'s: 0, KEEP_SIZE, PUNCH_HOLE or ZERO_RANGE. */
int fs_fallocate(struct fs *fs, struct fs_file *file, int mode, uint64_t offset, uint64_t length);

/* Copies up to `size` bytes; returns how many, or -errno if there were none. */
ssize_t fs_copy(struct fs *fs, struct fs_file *from, uint64_t from_offset, struct fs_file *to,
                uint64_t to_offset, uint64_t size);

/* As posix_fadvise(), for grainfs's caches. fs/hint.h has what else may be said. */
int fs_advise(struct fs *fs, struct fs_file *file, uint64_t offset, uint64_t length, int advice);

/*
 * Takes from a file that is about to be written its capabilities, and of setuid and setgid the
 * `bits`. Returns 1 if the mode changed, 0 if not, or -errno.
 */
int fs_drop_privileges(struct fs *fs, struct fs_file *file, mode_t bits);
int fs_drop_privileges_of(struct fs *fs, uint64_t ino, mode_t bits);

/* `whence` is SEEK_DATA or SEEK_HOLE. Returns the offset found, or -errno. */
int64_t fs_seek(struct fs *fs, struct fs_file *file, uint64_t offset, int whence);

#endif
