/*
 * A process's connection to one daemon.
 *
 * Other threads may be reading at any moment and take no lock, so nothing here is ever unmapped.
 * What is no longer wanted is replaced by zeros, which say that the daemon has gone.
 */
#ifndef GRAINFS_CLIENT_LINK_H
#define GRAINFS_CLIENT_LINK_H

#include "cache/ring.h"

#include <linux/futex.h>

/* One session, with what only this process needs to know about it. */
struct attachment {
    struct ring_session *session;
    atomic_bool retired;
    int socket; /* open for as long as the session is wanted */
    uint64_t socket_inode;
    alignas(ARENA_LINE) _Atomic uint32_t lanes_taken;
};

/* On a page that fork() wipes, so that a child never uses its parent's session. */
struct link_process {
    _Atomic(struct attachment *) attachment;
    _Atomic int state;
};

struct link {
    struct arena arena; /* set before the first attachment is */
    atomic_bool mapped; /* `arena` is whole, even in a child forked while it was being set */
    struct link_process *process;
    struct attachment *latest; /* in a child, its parent's */
    struct link *next;
    uint64_t daemon, device;
    uint32_t owner;
};

/* Finds or makes the link to the daemon that gave a token for a file on `device`. May be NULL. */
struct link *link_get(const struct ring_token *token, uint64_t device);

/* Attaches, or attaches again. Returns NULL if reads must go through the mount for now. */
struct attachment *link_attach(struct link *link);

/* False if this process will not be let in. */
bool link_has_prospects(struct link *link);

static inline bool link_daemon_alive(const struct link *link)
{
    /* The first word of a mutex holds its owner, which the kernel clears if that thread dies. */
    return (arena_load((const _Atomic uint32_t *)&link->arena.status->alive) & FUTEX_TID_MASK) != 0;
}

static inline bool link_usable(const struct link *link, const struct attachment *attachment)
{
    return link_daemon_alive(link) && !arena_load(&attachment->session->ended);
}

static inline struct attachment *link_current(struct link *link)
{
    /* Acquire: the arena and the session are set up before this is. */
    struct attachment *attachment =
        atomic_load_explicit(&link->process->attachment, memory_order_acquire);
    return likely(attachment && link_usable(link, attachment)) ? attachment : link_attach(link);
}

#endif
