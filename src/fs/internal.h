/*
 * What the files of fs/ share.
 *
 * Locks, in the order they are taken:
 *   content.change   one write, truncation or allocation of a file at a time
 *   fs.room_turn     one thread at a time that has been refused room
 *   the gate         one write-back, or one change to any file's extents, at a time
 *   the store's      names and rows
 *   fs.lock          the cache and every field here. Never held across I/O or SQLite, and the only
 *                    one that a read takes.
 *
 * 1. A referenced inode's attributes are true in memory. Its row may lag, but then it is on the
 *    dirty list, and stays in memory until it has been stored.
 * 2. The size in a row never covers dirty pages that were not written first.
 * 3. Bytes past the end of a file, in its last block, are anything. Whoever raises the size zeroes
 *    them first.
 * 4. A read returns the file as it was when the read began. So a block is not written or freed
 *    while a fetch that began before the change is still reading it.
 */
#ifndef GRAINFS_FS_INTERNAL_H
#define GRAINFS_FS_INTERNAL_H

#include "base/pool.h"
#include "cache/cache.h"
#include "device/queue.h"
#include "fs/read.h"
#include "fs/stats.h"
#include "policy/streams.h"
#include "store/store.h"

/* What a program has said that it will write: see keep.c. */
struct keep {
    uint64_t from, to;
    uint64_t expected, taken; /* pages still to come, and all that have come */
    uint64_t since;           /* no dirty page is older, by clock_ns() */
    struct list link;
};

/* A regular file's data, loaded when it is first opened or truncated. */
struct content {
    pthread_mutex_t change;
    struct cache_file cached;
    struct extent_map extents;
    uint64_t delayed;   /* blocks promised to dirty pages */
    uint64_t disk_size; /* what rule 2 lets the row say */
    bool size_held;     /* a write-back or truncation is deciding that */
    bool replaced;      /* truncated to nothing since it was opened */

    struct list reads, fetches; /* of struct fs_span, oldest first */
    struct list held;
    uint64_t lent_from, lent_to; /* pages in here may be on their way to the device uncopied */
    struct streams streams;
    int advice;
    struct keep keep;
    uint64_t prefetch_bytes, prefetch_failures;

    uint32_t opens, opens_read_write;
    uint32_t opens_filling; /* these do not fix the mode */
    bool direct;
    bool kernel_pages; /* the kernel may have some of it cached */
    uint64_t secret;

    uint32_t write_errors, write_errors_reported;
};

enum xattr_hint {
    XATTRS_UNKNOWN,
    XATTRS_NONE,
    XATTRS_SOME,
};

struct inode {
    struct store_inode attr; /* nlink, blocks and parent change only under the store's lock too */
    struct inode *next;      /* in its hash chain */
    uint64_t references;
    struct list dirty_link, unlinked_link, idle_link;
    struct content *content;
    bool attr_dirty;
    bool unprivileged; /* known to have no file capabilities */
    uint8_t xattrs;    /* enum xattr_hint, under the store's lock */
};

struct fs_file {
    struct inode *inode;
    struct list link;
    int flags;
    bool direct, keeps_cache;
    bool filling; /* write-only, and the first to open an empty file */
    uint32_t write_errors_seen;
};

struct fs_reader {
    struct fs *fs;
    struct io_queue *queue;
    struct list unjudged_reads, unjudged_fetches;
    uint64_t bytes; /* in flight */
    struct list idle_link;
};

struct prefetch {
    struct list jobs; /* oldest first */
    uint64_t job_count, bytes;
    pthread_cond_t wake;
    pthread_t thread;
    bool started, stopping;
};

struct fs {
    struct fs_config config;
    struct device *device; /* for file data: the image, or the tier */
    struct store *store;
    struct tier *tier; /* NULL without a slow device */
    struct cache *cache;
    struct pool buffers;

    pthread_mutex_t lock;
    pthread_cond_t progress; /* anything that a waiter may be waiting for has happened */

    struct inode **table;
    uint64_t table_size, inode_count;
    struct list dirty_inodes; /* oldest first */
    struct list unlinked;     /* regular files without links, until they are destroyed */
    unsigned destroying;
    struct list idle_inodes; /* kept for what is cached of them; oldest first */
    uint64_t idle_count;
    struct list files;
    struct inode **shared; /* by slot in the arena */

    struct latency_sampler sampler;
    uint64_t writes, written_bytes;
    struct fs_read_counts counts;
    uint64_t fetch_serial;
    struct list idle_readers;
    struct list held; /* oldest first */
    uint64_t held_bytes;

    uint64_t gate_next, gate_serving;
    struct batch *batch;
    bool lost_writes;

    pthread_mutex_t room_turn;
    bool reclaiming;

    struct prefetch prefetch;
    struct list keeping, keeping_archived; /* of struct keep, oldest first */
    struct warm *warm;                     /* until it ends; the prefetching thread's own */
    struct fs_warm_counts warm_counts;

    struct recording *recording;
    uint64_t training_ns; /* of CPU */

    struct upkeep *upkeep;
    uint64_t sync_due; /* fs_write_behind()'s own */
};

static inline void fs_lock(struct fs *fs)
{
    pthread_mutex_lock(&fs->lock);
}

static inline void fs_unlock(struct fs *fs)
{
    pthread_mutex_unlock(&fs->lock);
}

/* Below, "locked" means that the caller holds fs.lock, and "in a hold" the store's lock. */

/* fs.c */
bool fs_read_only(const struct fs *fs);
void fs_wait(struct fs *fs); /* locked */
void fs_signal(struct fs *fs);
int fs_hold(struct fs *fs);
int fs_hold_with_room(struct fs *fs, size_t bytes);
int fs_finish_hold(struct fs *fs, int result);
void fs_reclaim(struct fs *fs);

enum room_turn {
    ROOM_NO_TURN,
    ROOM_TURN,
    ROOM_RECLAIMED, /* in its turn */
};

int fs_reserve(struct fs *fs, enum room_turn turn, uint64_t blocks, uint64_t meta_bytes);
bool fs_retry_for_room(struct fs *fs, int result, enum room_turn *turn);

/* inode.c */
struct inode *inode_find(struct fs *fs, uint64_t ino);
int inode_get(struct fs *fs, uint64_t ino, struct inode **inode); /* in a hold */
int inode_adopt(struct fs *fs, const struct store_inode *attr,
                struct inode **inode); /* in a hold */
void inode_put(struct fs *fs, struct inode *inode, uint64_t references);
int inode_store(struct fs *fs, struct inode *inode); /* in a hold */
int inode_load_content(struct fs *fs, struct inode *inode);
void inode_stat(struct fs *fs, const struct inode *inode, struct stat *stat);
void inode_queue(struct fs *fs, struct inode *inode);                     /* locked */
void inode_modified(struct fs *fs, struct inode *inode);                  /* locked */
void inode_accessed(struct fs *fs, struct inode *inode);                  /* locked */
void inode_set_links(struct fs *fs, struct inode *inode, uint32_t nlink); /* locked, in a hold */
void inode_await_destruction(struct fs *fs, uint64_t patience);
void inode_release_all(struct fs *fs);

/* names.c; all in a hold */
int name_check(const char *name);
int name_get(struct fs *fs, const struct inode *dir, const char *name, struct inode **inode);
int directory_check_empty(struct fs *fs, const struct inode *dir);
int directory_changed(struct fs *fs, struct inode *dir, int subdirectories);
int link_dropped(struct fs *fs, struct inode *inode);

/* xattr.c; all in a hold */
enum cache_choice {
    CHOICE_AUTO,
    CHOICE_FINE,
    CHOICE_KERNEL,
};

/* What a new inode takes from its directory. */
struct inheritance {
    char *default_acl, *access_acl;
    int acl_size;
    enum cache_choice choice;
};

enum cache_choice xattr_cache_choice(struct fs *fs, struct inode *inode);
int xattr_inherit(struct fs *fs, struct inode *dir, const struct fs_node *node, uint32_t *mode,
                  struct inheritance *inheritance);
int xattr_bequeath(struct fs *fs, struct inode *inode, const struct inheritance *inheritance);
int xattr_follow_mode(struct fs *fs, struct inode *inode, uint32_t mode);
int xattr_drop_capabilities(struct fs *fs, struct inode *inode);

/* file.c */
bool content_readable_in_process(const struct content *content); /* locked */
void content_publish(struct inode *inode);                       /* locked; ends a change */
bool file_would_be_direct(struct fs *fs, struct inode *inode);

/* fetch.c; all locked */
enum fetch_purpose {
    FETCH_SECTORS, /* for a small read */
    FETCH_PAGES,   /* admitted as the policy says */
    FETCH_STREAM,
    FETCH_HELD,   /* see held.c */
    FETCH_WANTED, /* for a hint */
    FETCH_UNCACHED,
};

int fetch_range(struct fs_reader *reader, struct inode *inode, uint64_t from, uint64_t to,
                enum fetch_purpose purpose, struct fs_read *read);
void fetch_judge(struct fs_reader *reader);
void fetch_mark_overwritten(struct fs *fs, struct content *content, uint64_t from, uint64_t to);
void fetch_await_overwritten(struct fs *fs, struct content *content);

/* read.c */
void read_release(struct fs *fs, struct fs_read *read, struct list *finished); /* locked */
void read_finish_all(struct list *finished);
void read_start_unseen(struct fs_reader *reader, struct inode *inode, struct fs_read *read,
                       enum fetch_purpose purpose); /* locked; releases it */

/* waiting_read.c */
int reader_borrow(struct fs *fs, struct fs_reader **reader);
void reader_return(struct fs *fs, struct fs_reader *reader);

/* prefetch.c */
int prefetch_start(struct fs *fs);
void prefetch_stop(struct fs *fs);
int prefetch_add(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to, bool for_writing);
void prefetch_cancel(struct fs *fs, const struct content *content, uint64_t from, uint64_t to);
void prefetch_count(struct fs *fs, struct content *content, int64_t bytes);

/* keep.c; all locked */
void keep_expect(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to);
void keep_note_dirty(struct fs *fs, struct content *content, uint64_t offset);
void keep_archive(struct fs *fs, struct content *content, uint64_t from, uint64_t to);
void keep_release_some(struct fs *fs);
uint64_t keep_expire(struct fs *fs, uint64_t now, uint64_t age);

/* warm.c */
void warm_load(struct fs *fs);
bool warm_step(struct fs *fs, struct fs_reader *reader);
void warm_save(struct fs *fs);
void warm_free(struct fs *fs);

/* readahead.c; all locked */
enum fetch_purpose readahead_note(struct fs_reader *reader, struct inode *inode, uint64_t from,
                                  uint64_t to, bool missed);
void readahead_fetch(struct fs_reader *reader, struct inode *inode, uint64_t from, uint64_t to,
                     enum fetch_purpose purpose);

/* write.c; the caller holds content.change */
int write_zeros(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to);
int write_zero_tail(struct fs *fs, struct inode *inode, uint64_t new_size);

/* blocks.c */
int blocks_truncate(struct fs *fs, struct inode *inode, uint64_t size);
int blocks_punch(struct fs *fs, struct inode *inode, uint64_t from, uint64_t to);
void blocks_discard_dirty(struct fs *fs, struct content *content, uint64_t from,
                          uint64_t to);                              /* locked */
uint64_t blocks_goal(const struct content *content, uint64_t block); /* locked */
int blocks_record(struct fs *fs, struct inode *inode, const struct extent *extent,
                  bool fresh); /* in a hold */

/* writeback.c */
void gate_enter(struct fs *fs);
void gate_leave(struct fs *fs);
void writeback_file(struct fs *fs, struct inode *inode, bool times);
void writeback_all(struct fs *fs);
void writeback_unkept(struct fs *fs);
void writeback_make_room(struct fs *fs);

/* batch.c; inside the gate */
int batch_create(struct fs *fs);
void batch_destroy(struct batch *batch);
void batch_add(struct batch *batch, struct inode *inode, bool times, bool spare_kept);
void batch_run(struct batch *batch);
int batch_uring_refusal(const struct batch *batch);

/* held.c; all locked */
bool held_add(struct fs *fs, struct content *content, uint64_t start, uint64_t end, char *bytes);
bool held_take(struct fs *fs, struct content *content, uint64_t from, uint64_t *to,
               struct fs_read *read);
bool held_lend(struct fs *fs, struct fs_read *read);
void held_release(struct fs *fs, struct held *held);
void held_drop(struct fs *fs, struct content *content, uint64_t from, uint64_t to);

/* record.c; both locked. The first is called only while there is a recording. */
void record_add(struct fs *fs, const struct inode *inode, uint64_t from, uint64_t to, bool write);
void record_expire(struct fs *fs);

/* upkeep.c */
int upkeep_start(struct fs *fs);
void upkeep_stop(struct fs *fs);
bool upkeep_is_caller(const struct fs *fs);
void upkeep_note_dirty(struct fs *fs); /* locked */

#endif
