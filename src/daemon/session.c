#include "daemon/session.h"

#include "cache/cache.h"
#include "fs/sharing.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/futex.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

/* One session's share of a worker, in the weight of its reads in flight. */
#define LOAD_MAX (2 * MIB)
#define LOAD_PER_READ (5 * KIB)

/* Requests taken from a lane before the device, and the other lanes, get a turn. */
#define LANE_TURN 128

/* Logged hits passed to the cache in one look. Others wait meanwhile, and the log is only advice.
 */
#define LOG_TURN (2 * RING_LOG_ENTRIES)

/* More hits, or more bytes or nanoseconds, than this between two looks cannot be true. */
#define HITS_PLAUSIBLE (UINT64_C(1) << 32)
#define SUM_PLAUSIBLE (UINT64_C(1) << 44)

#define LOG_STEP 256

struct tally_seen {
    uint64_t fine_hits, page_hits, hit_bytes;
    uint32_t logged;
};

struct session {
    struct fs *fs;
    struct ring_session *shared;
    /* Of its reads in flight, and 1 while it is open. Whoever brings it to 0 frees the session. */
    _Atomic uint64_t load;
    _Atomic uint64_t served;
    uint32_t backlog; /* lanes that have requests left */
    uint32_t next_lane, next_tally;
    uint64_t turn_load; /* started in this call of session_serve(), finished or not */
    uint32_t taken[RING_LANES];
    struct tally_seen seen[RING_TALLIES];
    struct latency latencies_seen[RING_CALLS];
};

struct ring_read {
    struct fs_read read;
    struct session *session;
    struct ring_lane *lane;
    uint32_t number;
    char *destination;
    /* A small read may be cached from its buffer, so that must not be one the client can write. */
    char own_buffer[];
};

int session_open(struct fs *fs, struct session **opened, int *fd)
{
    struct session *session = calloc(1, sizeof(*session));
    if (!session)
        return -ENOMEM;
    void *shared = MAP_FAILED;
    /* Sealed, or the client could shrink it and make our accesses fault. */
    *fd = memfd_create("grainfs-session", MFD_CLOEXEC | MFD_ALLOW_SEALING);
    if (*fd >= 0 && ftruncate(*fd, sizeof(struct ring_session)) == 0 &&
        fcntl(*fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) == 0)
        shared =
            mmap(NULL, sizeof(struct ring_session), PROT_READ | PROT_WRITE, MAP_SHARED, *fd, 0);
    if (shared == MAP_FAILED) {
        int result = error_errno();
        if (*fd >= 0)
            close(*fd);
        free(session);
        return result;
    }
    session->fs = fs;
    session->shared = shared;
    session->load = 1;
    *opened = session;
    return 0;
}

static void unload(struct session *session, uint64_t load)
{
    if (atomic_fetch_sub(&session->load, load) != load)
        return;
    munmap(session->shared, sizeof(struct ring_session));
    free(session);
}

void session_close(struct session *session)
{
    session->shared->ended = 1;
    unload(session, 1);
}

static void answer(struct ring_lane *lane, uint32_t number, int32_t result)
{
    struct ring_request *request = &lane->requests[number % RING_DEPTH];
    arena_store(&request->result, result);
    /* The client sets `awaited` and then reads `done`; we do the reverse, so one sees the other. */
    atomic_store(&request->done, number + 1);
    if (atomic_load(&lane->awaited) == number + 1)
        syscall(SYS_futex, &request->done, FUTEX_WAKE, 1, NULL, NULL, 0);
}

static void read_done(struct fs_read *read, ssize_t result)
{
    struct ring_read *own = container_of(read, struct ring_read, read);
    if (result > 0 && read->buffer != own->destination)
        memcpy(own->destination, read->buffer, (size_t)result);
    if (result >= 0)
        own->session->served++;
    answer(own->lane, own->number, (int32_t)result);
    unload(own->session, LOAD_PER_READ + read->size);
    free(own);
}

static void start_request(struct session *session, struct ring_lane *lane, uint32_t number,
                          struct fs_reader *reader)
{
    const struct ring_request *request = &lane->requests[number % RING_DEPTH];
    uint32_t size = arena_load(&request->size), buffer = arena_load(&request->buffer);
    if (size > RING_BUFFER_BYTES || buffer > RING_BUFFER_BYTES - size) {
        answer(lane, number, -EINVAL);
        return;
    }
    bool small = size < CACHE_FINE_MAX_LIMIT;
    struct ring_read *own = malloc(sizeof(*own) + (small ? size : 0));
    if (!own) {
        answer(lane, number, -ENOMEM);
        return;
    }
    *own = (struct ring_read){
        .read = {.buffer = small ? own->own_buffer : lane->buffer + buffer,
                 .offset = arena_load(&request->offset),
                 .size = size,
                 .done = read_done},
        .session = session,
        .lane = lane,
        .number = number,
        .destination = lane->buffer + buffer,
    };
    session->load += LOAD_PER_READ + size;
    session->turn_load += LOAD_PER_READ + size;
    fs_read_start_shared(reader, arena_load(&request->slot), arena_load(&request->secret),
                         &own->read);
}

static bool may_start(const struct session *session)
{
    return arena_load(&session->load) < LOAD_MAX && session->turn_load < LOAD_MAX;
}

bool session_pending(const struct session *session)
{
    return session->backlog || atomic_load(&session->shared->pending);
}

/* Returns how many requests it started. */
static unsigned serve_lane(struct session *session, unsigned index, struct fs_reader *reader)
{
    struct ring_lane *lane = &session->shared->lanes[index];
    uint32_t posted = atomic_load(&lane->posted), *taken = &session->taken[index];
    if (posted - *taken > RING_DEPTH) {
        /* The ring is damaged. This keeps the client from waiting, and has it attach afresh. */
        session->shared->ended = 1;
        *taken = posted;
    }
    unsigned started = 0;
    for (; *taken != posted && started < LANE_TURN && may_start(session); started++)
        start_request(session, lane, (*taken)++, reader);
    if (*taken == posted)
        session->backlog &= ~(UINT32_C(1) << index);
    return started;
}

bool session_serve(struct session *session, struct fs_reader *reader)
{
    if (!session_pending(session))
        return false;
    session->backlog |= atomic_exchange(&session->shared->pending, 0);
    session->turn_load = 0;
    unsigned started = 0;
    for (unsigned turn = 0; turn < RING_LANES && session->backlog && may_start(session); turn++) {
        unsigned index = session->next_lane++ % RING_LANES;
        if (session->backlog >> index & 1)
            started += serve_lane(session, index, reader);
    }
    return started != 0;
}

static uint64_t growth(const _Atomic uint64_t *reported, uint64_t *seen, uint64_t plausible)
{
    uint64_t now = arena_load(reported), added = now - *seen;
    *seen = now;
    return added < plausible ? added : 0;
}

static void collect_latency(const struct ring_latency *reported, struct latency *seen,
                            struct latency *sum)
{
    if (arena_load(&reported->sum_ns) == seen->sum_ns)
        return;
    sum->sum_ns += growth(&reported->sum_ns, &seen->sum_ns, SUM_PLAUSIBLE);
    /* Keeps the counts' loads after that of the sum, which the client moves last. */
    atomic_thread_fence(memory_order_acquire);
    for (size_t i = 0; i < LATENCY_BUCKETS; i++)
        sum->counts[i] += growth(&reported->counts[i], &seen->counts[i], HITS_PLAUSIBLE);
}

/* Returns how many entries it read. */
static uint32_t collect_log(struct fs *fs, const struct ring_tally *tally, uint32_t *seen)
{
    uint32_t logged = atomic_load_explicit(&tally->logged, memory_order_acquire);
    uint32_t entries = (uint32_t)min_u64(logged - *seen, RING_LOG_ENTRIES);
    *seen = logged;
    for (uint32_t at = logged - entries; at != logged;) {
        uint32_t refs[LOG_STEP];
        size_t count = 0;
        for (; count < LOG_STEP && at != logged; count++, at++)
            refs[count] = arena_load(&tally->log[at % RING_LOG_ENTRIES]);
        fs_report_hits(fs, refs, count);
    }
    return entries;
}

void session_collect(struct session *session, struct session_counts *counts)
{
    counts->requests += atomic_exchange(&session->served, 0);
    uint64_t tallies = min_u64(arena_load(&session->shared->tallies_used), RING_TALLIES);
    for (uint64_t i = 0; i < tallies; i++) {
        const struct ring_tally *tally = &session->shared->tallies[i];
        struct tally_seen *seen = &session->seen[i];
        counts->fine_hits += growth(&tally->fine_hits, &seen->fine_hits, HITS_PLAUSIBLE);
        counts->page_hits += growth(&tally->page_hits, &seen->page_hits, HITS_PLAUSIBLE);
        counts->hit_bytes += growth(&tally->hit_bytes, &seen->hit_bytes, SUM_PLAUSIBLE);
    }
    for (unsigned call = 0; call < RING_CALLS; call++)
        collect_latency(&session->shared->latencies[call], &session->latencies_seen[call],
                        &counts->latencies[call]);
    for (uint32_t turn = 0, entries = 0; turn < tallies && entries < LOG_TURN; turn++) {
        uint64_t i = session->next_tally++ % tallies;
        entries += collect_log(session->fs, &session->shared->tallies[i], &session->seen[i].logged);
    }
}
