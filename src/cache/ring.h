/*
 * How a client talks to the daemon: ioctls on its open file, a greeting on a socket, and then the
 * session, which is memory that both can write.
 *
 * 1. The daemon believes nothing in a session. It copies each request before checking it, never
 *    reads back a buffer, and takes hit reports as advice.
 * 2. The greeting's version must equal the client's, or the client reads through the mount. So all
 *    of this but struct ring_token, and all of the arena, may change with RING_VERSION.
 */
#ifndef GRAINFS_CACHE_RING_H
#define GRAINFS_CACHE_RING_H

#include "base/latency.h"
#include "cache/arena.h"

#include <sys/ioctl.h>
#include <sys/socket.h>
#include <sys/un.h>

#define RING_MAGIC UINT64_C(0x2173666e69617267) /* "grainfs!" */
#define RING_VERSION 2

/* Which daemon serves a file, and the right to read that file through its rings. */
struct ring_token {
    uint64_t magic;
    uint64_t daemon; /* names its socket */
    uint64_t secret; /* 0 if the file is to be read through the mount */
    uint32_t slot, tenancy;
    uint32_t owner; /* the daemon's user */
    uint32_t unused;
};

struct ring_advice {
    uint64_t offset, length;
    int32_t advice; /* as posix_fadvise() */
    uint32_t unused;
};

struct ring_hint {
    uint64_t offset, length;
    uint32_t verb; /* enum hint_verb, but not HINT_RETIRE */
    uint32_t unused;
};

/* As struct fs_hint_progress. */
struct ring_progress {
    uint64_t pending, room, failures;
};

#define RING_IOCTL_IDENTIFY _IOR(0xbf, 0xe0, struct ring_token) /* on any file or directory */
#define RING_IOCTL_TOKEN _IOR(0xbf, 0xe1, struct ring_token)
#define RING_IOCTL_TOKEN_FINE _IOR(0xbf, 0xe2, struct ring_token)
#define RING_IOCTL_WAKE _IO(0xbf, 0xe3) /* does nothing; its arrival wakes a worker */
#define RING_IOCTL_ADVISE _IOW(0xbf, 0xe4, struct ring_advice)
#define RING_IOCTL_HINT _IOW(0xbf, 0xe8, struct ring_hint)
#define RING_IOCTL_PROGRESS _IOR(0xbf, 0xe9, struct ring_progress)

/* The daemon listens on two abstract sockets. */
enum ring_socket {
    RING_SOCKET_ATTACH,   /* sends a greeting, with the arena's and a new session's descriptors */
    RING_SOCKET_FAREWELL, /* sends an int32_t, 0 or -errno, once the image is closed */
};

static inline socklen_t ring_address(struct sockaddr_un *address, uint64_t daemon,
                                     enum ring_socket which)
{
    *address = (struct sockaddr_un){.sun_family = AF_UNIX, .sun_path = "\0grainfs/"};
    char *at = address->sun_path + sizeof("grainfs/");
    for (int shift = 60; shift >= 0; shift -= 4)
        *at++ = "0123456789abcdef"[(daemon >> shift) & 15];
    *at++ = '/';
    *at++ = (char)('0' + which);
    return (socklen_t)(at - (char *)address);
}

struct ring_greeting {
    uint32_t version;
    uint32_t unused;
    uint64_t device; /* st_dev of the mount */
    struct arena_layout layout;
};

#define RING_LANES 32
#define RING_DEPTH 256
#define RING_BUFFER_BYTES (128 * KIB)
#define RING_TALLIES 64
#define RING_LOG_ENTRIES 4096

struct ring_request {
    alignas(ARENA_LINE) _Atomic uint64_t secret;
    _Atomic uint64_t offset;
    _Atomic uint32_t slot, size;
    _Atomic uint32_t buffer; /* where in the lane's buffer the bytes go */
    _Atomic int32_t result;  /* bytes or -errno; -ESTALE sends the client to the mount */
    _Atomic uint32_t done;   /* request N is answered when this is N + 1; a futex */
};

/* A queue of misses. One thread has it for the length of one call. */
struct ring_lane {
    alignas(ARENA_LINE) _Atomic uint32_t posted; /* request N is at N % RING_DEPTH */
    _Atomic uint32_t awaited; /* the value of `done` that the client sleeps for */
    struct ring_request requests[RING_DEPTH];
    char buffer[RING_BUFFER_BYTES];
};

/* One thread's hits. The log wraps, so the daemon sees the latest. */
struct ring_tally {
    alignas(ARENA_LINE) _Atomic uint64_t fine_hits;
    _Atomic uint64_t page_hits, hit_bytes;
    _Atomic uint32_t logged;
    alignas(ARENA_LINE) _Atomic uint32_t log[RING_LOG_ENTRIES]; /* references */
};

enum ring_call {
    RING_CALL_READ,
    RING_CALL_GATHER,
    RING_CALLS,
};

/* A struct latency that all of a client's threads add to. `sum_ns` moves last. */
struct ring_latency {
    alignas(ARENA_LINE) _Atomic uint64_t sum_ns;
    _Atomic uint64_t counts[LATENCY_BUCKETS];
};

struct ring_session {
    alignas(ARENA_LINE) _Atomic uint32_t ended;   /* the daemon no longer looks here */
    _Atomic uint32_t tallies_used;                /* none above this has been written */
    alignas(ARENA_LINE) _Atomic uint32_t pending; /* a bit for each lane with new requests */
    struct ring_tally tallies[RING_TALLIES];
    struct ring_latency latencies[RING_CALLS];
    struct ring_lane lanes[RING_LANES];
};

#endif
