/*
 * The store: an image's metadata and its free space. It keeps rows; POSIX's rules are fs/'s.
 *
 * 1. Changes gather in one open transaction. A commit falls only between a store_unlock() and the
 *    next store_lock(), so what is done under one hold of the lock survives a crash whole or not at
 *    all. One hold makes at most STORE_HOLD_CHANGES changing calls.
 * 2. A commit flushes the devices first: data written before the hold that points to it is durable
 *    before that pointer is.
 * 3. A freed block is allocated again only after the commit that freed it is durable.
 * 4. A hold that has passed store_check_room(), or that only deletes, or whose growth was reserved,
 *    does not run out of metadata room.
 * 5. When a change or a commit fails, memory may disagree with the image. The store then logs the
 *    cause and writes nothing more: changes give -EROFS and commits -EIO. Look-ups go on as far as
 *    they can. The image holds the last commit.
 * 6. Damaged metadata is logged by name and gives -EUCLEAN. Every value that is returned has been
 *    checked to be in range.
 * 7. A look-up of what is not there gives -ENOENT. A change with an argument out of range gives
 *    -EINVAL, -ENAMETOOLONG, -ERANGE or -E2BIG. Neither is a failure in the sense of rule 5.
 */
#ifndef GRAINFS_STORE_STORE_H
#define GRAINFS_STORE_STORE_H

#include "base/util.h"
#include "device/device.h"
#include "store/extent_map.h"

#include <time.h>

#define STORE_ROOT UINT64_C(1)
#define STORE_NAME_MAX 255
#define STORE_TARGET_MAX 4095
#define STORE_XATTR_MAX 65536
#define STORE_MODEL_MAX (256 * KIB)
#define STORE_FILE_MAX (16 * TIB - BLOCK_BYTES)
#define STORE_HOLD_CHANGES 16

struct store;

/* Replays the log and, unless the device is read-only, destroys inodes that have no links. */
int store_open(struct device *device, struct store **store, struct error *error);

/* The same, for an image that may have a slow device; store/chunks.h has the rest of that. */
int store_open_pair(struct device *device, struct device *slow, struct store **store,
                    struct error *error);

/* Commits, empties the log and frees the store, but leaves the device open. */
int store_close(struct store *store);

/* Makes every finished hold and every completed device write durable. Call without the lock. */
int store_commit(struct store *store);

/* True once rule 5 applies. Needs no lock. */
bool store_failed(const struct store *store);

/* Applies rule 5 for a caller that could not finish a change it began. Call with the lock. */
void store_fail(struct store *store, int cause);

void store_lock(struct store *store);

/* May commit, when the open transaction has grown large. */
void store_unlock(struct store *store);

/* ---- Space. These need no lock and never wait for SQLite or the device. ---- */

struct store_usage {
    uint64_t blocks;          /* for file data */
    uint64_t blocks_free;     /* counting those that await a commit; less those reserved */
    uint64_t blocks_awaiting; /* freed, but usable only after the next commit */
    uint64_t inodes;          /* in use */
    uint64_t inodes_free;     /* an estimate from the metadata room left */
    uint64_t meta_bytes, meta_bytes_free;
};

void store_usage(struct store *store, struct store_usage *usage);

/* Metadata room that covers one store_extent_add() or store_extent_mark_written(), anywhere. */
#define STORE_META_EXTENT (3 * BLOCK_BYTES)
/* The same for an extent that directly follows another which has its own reservation. */
#define STORE_META_NEXT_EXTENT UINT64_C(128)

/* Promises blocks and metadata room to a later write-back, or gives -ENOSPC (or -EROFS). */
int store_reserve(struct store *store, uint64_t blocks, uint64_t meta_bytes);
void store_unreserve(struct store *store, uint64_t blocks, uint64_t meta_bytes);

/*
 * Turns from 1 to `count` reserved blocks into one run, and sets `physical` and `count` of
 * `extent`. The run starts at `goal` if that block is free; a goal of 0 is none. The image knows
 * nothing of the run until store_extent_add(). Fails only with -ENOMEM.
 */
int store_allocate(struct store *store, uint64_t goal, uint32_t count, struct extent *extent);

/* Frees a run that was allocated and never added. */
void store_deallocate(struct store *store, const struct extent *extent);

/* ---- Everything below needs the lock, unless it says otherwise. ---- */

/* 0 if a hold may add an inode, a name and `bytes` of values; otherwise -ENOSPC or -EROFS. */
int store_check_room(struct store *store, size_t bytes);

struct store_inode {
    uint64_t ino; /* never used twice in an image */
    uint32_t mode, uid, gid;
    uint32_t nlink; /* for a directory, 2 and one for each subdirectory; 0 once it has no name */
    uint64_t rdev;
    uint64_t size;   /* of a file or a symlink's target; BLOCK_BYTES for a directory */
    uint64_t blocks; /* the sum of its extents; the caller keeps it right */
    uint64_t parent; /* of a directory (the root is its own); 0 for the rest */
    struct timespec atime, mtime, ctime;
};

/* Chooses `inode->ino`. `target` is a symlink's, and NULL for the rest. */
int store_inode_create(struct store *store, struct store_inode *inode, const char *target);
int store_inode_get(struct store *store, uint64_t ino, struct store_inode *inode);
int store_inode_put(struct store *store, const struct store_inode *inode);
int store_inode_target(struct store *store, uint64_t ino, char target[STORE_TARGET_MAX + 1]);

/* Removes an inode without links (else -EBUSY), its extents and xattrs. Call without the lock. */
int store_inode_destroy(struct store *store, uint64_t ino);

struct store_entry {
    const char *name; /* any bytes but '/' and NUL */
    uint64_t ino;
    uint32_t type;   /* the S_IFMT bits of the inode's mode */
    uint64_t cookie; /* above 2; fixes its place in the listing for as long as the name exists */
};

/* Gives -ENOENT if there is no such name. */
int store_entry_find(struct store *store, uint64_t dir, const char *name, uint64_t *ino);

/* Adds a name, or points an existing one at another inode, keeping its cookie. */
int store_entry_set(struct store *store, uint64_t dir, const char *name, uint64_t ino,
                    uint32_t type);
int store_entry_remove(struct store *store, uint64_t dir, const char *name);

/*
 * Visits the entries whose cookie is above `after`, in order, until `visit` returns false. `visit`
 * may call store_inode_get().
 */
int store_entry_list(struct store *store, uint64_t dir, uint64_t after,
                     bool (*visit)(void *context, const struct store_entry *entry), void *context);

/* Every name made from now on gets this cookie or a higher one. */
uint64_t store_entry_next_cookie(const struct store *store);

/* Returns the value's length, copying it if `size` is not 0; or -ENODATA, or -ERANGE. */
int store_xattr_get(struct store *store, uint64_t ino, const char *name, void *value, size_t size);
int store_xattr_set(struct store *store, uint64_t ino, const char *name, const void *value,
                    size_t size);

/* Gives -ENODATA if there is no such attribute. */
int store_xattr_remove(struct store *store, uint64_t ino, const char *name);

/* Visits the names until `visit` returns false. */
int store_xattr_list(struct store *store, uint64_t ino,
                     bool (*visit)(void *context, const char *name), void *context);

/* Sets `*bytes` to a copy of a saved model, for the caller to free(). */
int store_model_get(struct store *store, const char *name, void **bytes, size_t *size);

/*
 * Saves or replaces a model; at most one in a hold. Gives -ENOSPC, with nothing changed and the
 * store sound, if room is short or the models would pass their share of it.
 */
int store_model_put(struct store *store, const char *name, const void *bytes, size_t size);

/* Fills an empty map with a file's extents. */
int store_extent_load(struct store *store, uint64_t ino, struct extent_map *map);

/* Records an allocated run over blocks that were a hole. */
int store_extent_add(struct store *store, uint64_t ino, const struct extent *extent);

/* Marks as written a range of blocks that are all unwritten and physically contiguous. */
int store_extent_mark_written(struct store *store, uint64_t ino, uint64_t first, uint32_t count);

/*
 * One step of freeing blocks [first, *end): takes a bounded number of extents from the top, lowers
 * *end to where it stopped (`first` when done), and sets *freed to the blocks taken. Make one call
 * for each hold. Cutting a hole inside one extent adds a row: with metadata room all but gone,
 * that gives -ENOSPC, changes nothing and does not fail the store.
 */
int store_extent_remove(struct store *store, uint64_t ino, uint64_t first, uint64_t *end,
                        uint64_t *freed);

#endif
