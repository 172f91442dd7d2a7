/* What the files that implement store.h share. */
#ifndef GRAINFS_STORE_INTERNAL_H
#define GRAINFS_STORE_INTERNAL_H

#include "store/pairing.h"
#include "store/rows.h"
#include "store/space.h"

/* Writing one of these rows changes its leaf, and at worst splits a leaf of `inode_unlinked`. */
#define STORE_DEFERRED 16
_Static_assert(3 * STORE_DEFERRED < DB_LAST_PAGES, "too many rows for the end of a commit");

struct store {
    pthread_mutex_t mutex; /* guards all but `space` and `failed`; taken before space's own */
    struct device *device, *slow; /* the second may be NULL */
    struct pairing pairing;
    bool pairing_had_links; /* when it was opened */
    bool keeps_links;       /* the close may say so again */
    _Atomic bool failed;
    bool opening; /* failures go to store_open()'s caller, not to the log */
    struct space space;
    struct counters counters, saved; /* the second are those in the table */
    uint64_t hold_growth;            /* a generous guess; not 0 once the hold has a change */
    bool hold_deleted;
    struct error logged; /* so that one bad page does not fill the log */
    /* Inodes newer than their rows, by number modulo the count. An `ino` of 0 is a free slot. */
    struct store_inode deferred[STORE_DEFERRED];
    struct db db;
};

/* Begins a changing call that stores `bytes` of values. Gives -EROFS if none is allowed. */
int store_change_begin(struct store *store, size_t bytes);

/* Ends a changing call: an error is logged, and is the store's last. Returns 0 or the error. */
int store_change_end(struct store *store, int status);

/* Ends a look-up: an error is logged. Returns 0 or the error. */
int store_lookup_end(struct store *store, int status);

/* Words the database's last failure for a user. */
void store_describe(const struct store *store, int status, struct error *error);

/* Brings every inode's row up to date, for a commit. */
int store_write_deferred(struct store *store);

#endif
