/*
 * What we must know of SQLite's write-ahead log. SQLite takes the first bad frame for the end of
 * the log and checks frames only while it recovers; these calls tell damage from a torn tail, and
 * check each page that is read back. They rely on how db.c drives SQLite:
 *
 * 1. Frames are only appended, and only by a commit.
 * 2. A commit is flushed before any frame that follows its padding frame is written.
 * 3. A log that was found at open is emptied, and so given new salts, before anything is appended.
 */
#ifndef GRAINFS_STORE_WAL_H
#define GRAINFS_STORE_WAL_H

#include "store/area.h"

#define WAL_HEADER_BYTES UINT64_C(32)
#define WAL_FRAME_HEADER_BYTES UINT64_C(24)
#define WAL_FRAME_BYTES (WAL_FRAME_HEADER_BYTES + BLOCK_BYTES)

/* No transaction changes more pages than this. */
#define WAL_COMMIT_PAGES UINT64_C(2048)

/* The room that any one commit to a database of `pages` fits in, header and padding included. */
static inline uint64_t wal_commit_bytes(uint64_t pages)
{
    return WAL_HEADER_BYTES + (min_u64(pages, WAL_COMMIT_PAGES) + 1) * WAL_FRAME_BYTES;
}

enum wal_state {
    WAL_EMPTY,
    WAL_IN_USE,
    WAL_BAD_HEADER,
    WAL_BAD_FRAME, /* in a commit that is known to have been durable */
};

struct wal_survey {
    enum wal_state state;
    uint64_t committed; /* the frames that recovery will use */
    uint64_t bad;       /* the number, from 1, of the first frame that is not good; or 0 */
};

/* Reads the log through. */
int wal_examine(struct area *log, struct wal_survey *survey);

/* Reads a frame, numbered from 1, without checking it. */
int wal_read_frame(struct area *log, uint8_t frame[WAL_FRAME_BYTES], uint64_t number);

/* Marks the log as empty. The caller flushes. */
int wal_erase(struct area *log);

/* Reads the page that starts at `offset`. Gives -EUCLEAN if its frame's checksum is wrong. */
int wal_read_page(struct area *log, void *page, uint64_t offset);

#endif
