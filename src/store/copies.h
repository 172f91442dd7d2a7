/*
 * Copies of recently used pages, under SQLite's own cache. That one has to stay as small as a
 * commit, and dirty pages crowd the rest out of it; and a checkpoint does not look in it at all.
 *
 * 1. A page has at most one copy, marked with its origin: a frame of the log, numbered from 1, or
 *    COPIES_DATABASE. It is served only to a read of exactly that place.
 * 2. Only bytes that were checked as they were read, or that SQLite wrote, are kept.
 */
#ifndef GRAINFS_STORE_COPIES_H
#define GRAINFS_STORE_COPIES_H

#include "base/util.h"

#include <stdbool.h>

#define COPIES_MAX UINT64_C(4096)
#define COPIES_DATABASE 0

struct copies {
    struct copy_mark *marks;
    uint8_t *bytes;
    size_t sets;
    uint64_t clock;
    uint32_t *frame_pages; /* the page that each frame holds, or 0 if unknown */
    size_t frames;
};

/* For a database and a log of these capacities. Call copies_destroy() even if this fails. */
int copies_init(struct copies *copies, uint64_t pages, uint64_t frames);
void copies_destroy(struct copies *copies);

/* Fills `page` and returns true, if there is such a copy. */
bool copies_get(struct copies *copies, uint32_t number, uint32_t origin, void *page);

/* Does nothing if `number` is 0. */
void copies_put(struct copies *copies, uint32_t number, uint32_t origin, const void *page);

/* The page of a frame that was put since the log was last emptied; or 0. */
uint32_t copies_page_of(const struct copies *copies, uint32_t frame);

/* Call when the log is emptied. */
void copies_forget_log(struct copies *copies);

#endif
