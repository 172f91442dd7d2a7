/*
 * The daemon's side of one client's session (cache/ring.h). Whatever the client writes there, and
 * whenever, it can harm only its own reads. The caller serialises these calls.
 */
#ifndef GRAINFS_DAEMON_SESSION_H
#define GRAINFS_DAEMON_SESSION_H

#include "cache/ring.h"
#include "fs/read.h"

struct session;

struct session_counts {
    uint64_t fine_hits, page_hits; /* as the client reports them */
    uint64_t hit_bytes;
    uint64_t requests; /* served through its ring */
    struct latency latencies[RING_CALLS];
};

/* Sets *fd to the session's memory, which the caller sends to the client and closes. */
int session_open(struct fs *fs, struct session **session, int *fd);

/* Its memory goes once its reads in flight have ended. */
void session_close(struct session *session);

/* True if session_serve() has something to look at. */
bool session_pending(const struct session *session);

/* Starts some of the requests that have been posted. Returns true if it started any. */
bool session_serve(struct session *session, struct fs_reader *reader);

/* Tells the cache of the hits logged since the last call, and adds what is new to `counts`. */
void session_collect(struct session *session, struct session_counts *counts);

#endif
