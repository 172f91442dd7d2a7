/*
 * What the shim knows of each descriptor. Lock-free and safe in signal handlers.
 *
 * 1. Forgetting is always safe: it costs one more look at the descriptor.
 * 2. Callers forget a number before a call that may close it, and after any call that closed or
 *    made it. Either alone would do, were there no threads and no calls that escape the shim.
 * 3. A look at a descriptor first marks its entry, and is published only if the entry has not been
 *    forgotten since. So a finding never outlives the file that it is about.
 * 4. An entry's reader changes only while its route is ROUTE_UNKNOWN, and forgetting raises the
 *    generation. A copy taken between two equal loads of `state` is therefore whole.
 * 5. Only the process that owns the memory uses the table; a vfork() child has other descriptors.
 */
#ifndef GRAINFS_CLIENT_SHIM_TABLE_H
#define GRAINFS_CLIENT_SHIM_TABLE_H

#include "base/util.h"
#include "client/reader.h"
#include "client/shim/replace.h"

#include <stdatomic.h>

enum route {
    ROUTE_UNKNOWN,
    ROUTE_OTHER,  /* of no interest */
    ROUTE_MOUNT,  /* on grainfs, but to be read through the mount */
    ROUTE_READER, /* served in-process */
};

#define TABLE_ROUTE_MASK UINT64_C(3)
#define TABLE_CHUNK_ENTRIES 32768U
#define TABLE_READER_WORDS (sizeof(struct reader) / sizeof(uint64_t))

struct table_entry {
    _Atomic uint64_t state; /* the route in its low bits; table.c has the rest */
    _Atomic uint64_t reader[TABLE_READER_WORDS];
};

/* A copy of one entry. */
struct table_view {
    union {
        struct reader reader; /* zeroed if the file has none */
        uint64_t words[TABLE_READER_WORDS];
    };
    uint64_t state;
};

/* The entries of the lowest descriptors. */
extern struct table_entry table_first[TABLE_CHUNK_ENTRIES] __attribute__((visibility("hidden")));

/* This is a vfork() child, or its parent has yet to notice. */
extern THREAD_LOCAL bool table_vforked __attribute__((visibility("hidden")));

/* True only if table_route() would give ROUTE_OTHER: all that a read of another file pays. */
static inline bool table_ignores(int fd)
{
    return (unsigned)fd < TABLE_CHUNK_ENTRIES &&
           (atomic_load_explicit(&table_first[fd].state, memory_order_relaxed) &
            TABLE_ROUTE_MASK) == ROUTE_OTHER;
}

static inline enum route table_copy(struct table_entry *entry, struct table_view *view)
{
    /* Acquire: pairs with the last step of entry_publish(). */
    uint64_t state = atomic_load_explicit(&entry->state, memory_order_acquire);
#pragma GCC unroll 8
    for (size_t i = 0; i < TABLE_READER_WORDS; i++)
        /* Acquire: a word of a later reader shows the later state below. */
        view->words[i] = atomic_load_explicit(&entry->reader[i], memory_order_acquire);
    view->state = state;
    bool whole = atomic_load_explicit(&entry->state, memory_order_relaxed) == state;
    return whole ? (enum route)(state & TABLE_ROUTE_MASK) : ROUTE_UNKNOWN;
}

enum route table_route_slowly(int fd, bool insist, struct table_view *view);

/*
 * Says where reads of `fd` go, and fills `view` for ROUTE_MOUNT and ROUTE_READER. Looking at a new
 * descriptor costs a system call, so unless `insist` is set it may be put off: ROUTE_UNKNOWN.
 */
static inline enum route table_route(int fd, bool insist, struct table_view *view)
{
    if (likely((unsigned)fd < TABLE_CHUNK_ENTRIES && !table_vforked &&
               table_copy(&table_first[fd], view) == ROUTE_READER))
        return ROUTE_READER;
    return table_route_slowly(fd, insist, view);
}

/* Whether `fd` still names the file that it named when table_route() filled `view`. */
bool table_unchanged(int fd, const struct table_view *view);

/* Any number is allowed, negative ones too. */
void table_forget(int fd);
void table_forget_range(unsigned first, unsigned last);

/* To be called in a child that has its own copy of the memory. */
void table_after_fork(void);

/* To be called just before vfork(). */
void table_before_vfork(void);

/* Ends the table's use for good: descriptors and memory are no longer shared by the same tasks. */
void table_abandon(void);

#endif
