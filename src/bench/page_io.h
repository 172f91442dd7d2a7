/*
 * Whole-page transfers for one thread of the page-lru baseline. Neighbouring pages become one
 * vectored transfer. One alone is a plain system call; several are in flight together through
 * io_uring, or one after another where that is refused.
 */
#ifndef GRAINFS_BENCH_PAGE_IO_H
#define GRAINFS_BENCH_PAGE_IO_H

#include <stdbool.h>
#include <stdint.h>

enum {
    PAGE_IO_MAX = 4096, /* pages added between two waits */
};

struct page_io;

/* NULL for lack of memory. */
struct page_io *page_io_open(void);

/* NULL is allowed. */
void page_io_close(struct page_io *io);

bool page_io_has_ring(const struct page_io *io);

/* Makes no system call. A page past the end of its file reads as zeros. */
void page_io_add(struct page_io *io, int fd, uint64_t page, void *memory, bool write);

/* Whether enough has been added to be worth starting before the rest is known. */
bool page_io_ripe(const struct page_io *io);

void page_io_start(struct page_io *io);

/* Finishes everything added. Returns 0 or the first error. */
int page_io_wait(struct page_io *io);

#endif
