/*
 * The workers. Waking a thread costs more than most requests do, so as few as possible listen, and
 * the rest are parked.
 *
 * 1. A listener polls /dev/fuse, the clients' rings and its own reads in flight, and sleeps when
 * all have been quiet for a moment.
 * 2. A worker with reads in flight never waits. It passes any request that might to a parked one.
 * 3. A listener without any processes each request itself. If that turns out to wait, it first
 *    wakes another to listen in its place.
 */
#include "base/blocking.h"
#include "base/log.h"
#include "base/spin.h"
#include "daemon/internal.h"
#include "fs/sharing.h"

#include <errno.h>
#include <poll.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define WORKERS 8
#define LISTENERS_MAX (WORKERS / 2)

#define BYTES_PER_PIECE (256 * KIB)

/* This many rounds without a pause mean that one listener is not enough. */
#define BACKLOG_ROUNDS 32

struct worker {
    struct loop *loop;
    pthread_t thread;
    pthread_cond_t wake;
    struct fs_reader *reader;
    struct spin spin;
    /* While it is parked, these three are set by whoever wakes it. */
    void *message;
    size_t handed; /* the size of a message that it has been given */
    bool listening;
};

struct loop {
    struct daemon *daemon;
    struct arena_status *status;
    int fuse_fd, wake_fd;
    atomic_bool stopping;

    pthread_mutex_t lock;
    unsigned listeners, listeners_max;
    struct worker *parked[WORKERS]; /* a stack, so that the same few buffers are used */
    unsigned parked_count, started;
    struct worker workers[WORKERS];
};

static _Thread_local struct worker *self;

struct fs_reader *loop_reader(void)
{
    return self->reader;
}

/* Called with the loop's lock. */
static void enlist(struct worker *worker)
{
    worker->listening = true;
    worker->loop->listeners++;
    atomic_fetch_add(&worker->loop->status->watchers, 1);
    pthread_cond_signal(&worker->wake);
}

/* Called with the loop's lock. */
static void resign(struct worker *worker)
{
    struct loop *loop = worker->loop;
    worker->listening = false;
    if (--loop->listeners == 0 && loop->parked_count)
        enlist(loop->parked[--loop->parked_count]);
    atomic_fetch_sub(&loop->status->watchers, 1);
}

static void about_to_wait(void *context)
{
    struct worker *worker = context;
    if (!worker->listening)
        return;
    pthread_mutex_lock(&worker->loop->lock);
    resign(worker);
    pthread_mutex_unlock(&worker->loop->lock);
}

static void call_another_listener(struct loop *loop)
{
    pthread_mutex_lock(&loop->lock);
    if (loop->listeners < loop->listeners_max && loop->parked_count)
        enlist(loop->parked[--loop->parked_count]);
    pthread_mutex_unlock(&loop->lock);
}

static bool hand_over(struct worker *worker, size_t size)
{
    struct loop *loop = worker->loop;
    pthread_mutex_lock(&loop->lock);
    struct worker *other = loop->parked_count ? loop->parked[--loop->parked_count] : NULL;
    if (other) {
        void *empty = other->message;
        other->message = worker->message;
        other->handed = size;
        worker->message = empty;
        pthread_cond_signal(&other->wake);
    }
    pthread_mutex_unlock(&loop->lock);
    return other != NULL;
}

static void end(struct loop *loop)
{
    loop->stopping = true;
    loop_wake(loop);
    eventfd_write(loop->daemon->unmounted, 1);
}

/* Returns false if the kernel had nothing. */
static bool take_request(struct worker *worker)
{
    struct loop *loop = worker->loop;
    ssize_t size = read(loop->fuse_fd, worker->message, WIRE_BUFFER_BYTES);
    if (size < 0) {
        /* ENOENT is a request that was interrupted on its way. */
        if (errno == EAGAIN || errno == EINTR || errno == ENOENT)
            return false;
        if (errno != ENODEV && errno != ECONNABORTED)
            log_error("cannot read /dev/fuse: %s", error_name(error_errno()));
        end(loop);
        return true;
    }
    if (fs_reader_pending(worker->reader) && !wire_never_waits(worker->message)) {
        if (hand_over(worker, (size_t)size))
            return true;
        fs_reader_drain(worker->reader);
    }
    uint64_t moved = wire_bytes_moved(worker->message);
    wire_process(loop->daemon->fuse, worker->message, (size_t)size);
    /* A caller takes longer to come back from a large transfer. */
    spin_earn(&worker->spin, moved / BYTES_PER_PIECE);
    return true;
}

static bool poll_once(struct worker *worker)
{
    bool progress = false;
    if (!fs_reader_full(worker->reader)) {
        progress = clients_serve(worker->loop->daemon->clients, worker->reader);
        progress |= take_request(worker);
    }
    return fs_reader_poll(worker->reader) || progress;
}

/* The last listener sleeps until there is work; any other leaves that to it. */
static void rest(struct worker *worker)
{
    struct loop *loop = worker->loop;
    pthread_mutex_lock(&loop->lock);
    if (loop->listeners > 1)
        resign(worker);
    pthread_mutex_unlock(&loop->lock);
    if (!worker->listening)
        return;
    if (fs_reader_full(worker->reader)) {
        struct pollfd device = {.fd = fs_reader_fd(worker->reader), .events = POLLIN};
        poll(&device, 1, -1);
        return;
    }

    /* A client posts and then reads `watchers`; we do the reverse, so one sees the other. */
    atomic_fetch_sub(&loop->status->watchers, 1);
    struct pollfd sources[] = {{.fd = loop->wake_fd, .events = POLLIN},
                               {.fd = loop->fuse_fd, .events = POLLIN},
                               {.fd = fs_reader_fd(worker->reader), .events = POLLIN}};
    if (!loop->stopping && !clients_pending(loop->daemon->clients))
        poll(sources, ARRAY_COUNT(sources), -1);
    atomic_fetch_add(&loop->status->watchers, 1);
    eventfd_t count;
    if (sources[0].revents && !loop->stopping)
        eventfd_read(loop->wake_fd, &count);
}

static void listen_for_work(struct worker *worker)
{
    struct loop *loop = worker->loop;
    unsigned rounds = 0;
    while (worker->listening && !loop->stopping) {
        if (poll_once(worker)) {
            spin_earn(&worker->spin, 1);
            int cpu = sched_getcpu();
            if (arena_load(&loop->status->watcher_cpu) != cpu)
                arena_store(&loop->status->watcher_cpu, cpu);
            if (++rounds % BACKLOG_ROUNDS == 0 && loop->listeners_max > 1)
                call_another_listener(loop);
            continue;
        }
        rounds = 0;
        if (worker->listening && !spin_again(&worker->spin))
            rest(worker);
    }
}

/* Returns false when the loop is stopping. */
static bool await_work(struct worker *worker)
{
    struct loop *loop = worker->loop;
    pthread_mutex_lock(&loop->lock);
    if (!loop->stopping && loop->listeners == 0) {
        enlist(worker);
    } else if (!loop->stopping) {
        loop->parked[loop->parked_count++] = worker;
        while (!worker->listening && !worker->handed && !loop->stopping)
            pthread_cond_wait(&worker->wake, &loop->lock);
    }
    /* Nobody may be handed a request, or enlisted, on the way out. */
    if (loop->stopping)
        loop->parked_count = 0;
    bool work = worker->handed || !loop->stopping;
    pthread_mutex_unlock(&loop->lock);
    return work;
}

static void *run_worker(void *context)
{
    struct worker *worker = self = context;
    pthread_setname_np(pthread_self(), "grainfs-worker");
    blocking_set_hook(about_to_wait, worker);
    while (await_work(worker)) {
        if (worker->handed)
            wire_process(worker->loop->daemon->fuse, worker->message, worker->handed);
        else
            listen_for_work(worker);
        worker->handed = 0;
        fs_reader_drain(worker->reader);
    }
    return NULL;
}

static int start_worker(struct loop *loop, struct worker *worker)
{
    *worker = (struct worker){.loop = loop, .wake = PTHREAD_COND_INITIALIZER};
    worker->message = malloc(WIRE_BUFFER_BYTES);
    int result = worker->message ? fs_reader_open(loop->daemon->fs, &worker->reader) : -ENOMEM;
    return result == 0 ? -pthread_create(&worker->thread, NULL, run_worker, worker) : result;
}

int loop_start(struct daemon *daemon)
{
    struct loop *loop = daemon->loop = malloc(sizeof(*loop));
    if (!loop)
        return -ENOMEM;
    /* Half the CPUs are left to the callers. */
    cpu_set_t cpus;
    uint64_t half = sched_getaffinity(0, sizeof(cpus), &cpus) == 0 ? (uint64_t)CPU_COUNT(&cpus) / 2
                                                                   : LISTENERS_MAX;
    *loop = (struct loop){.daemon = daemon,
                          .status = fs_arena(daemon->fs)->status,
                          .fuse_fd = fuse_session_fd(daemon->fuse),
                          .wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK),
                          .lock = PTHREAD_MUTEX_INITIALIZER,
                          .listeners_max = (unsigned)clamp_u64(half, 1, LISTENERS_MAX)};
    if (loop->wake_fd < 0)
        return error_errno();
    for (; loop->started < WORKERS; loop->started++) {
        int result = start_worker(loop, &loop->workers[loop->started]);
        if (result != 0)
            return result;
    }
    return 0;
}

void loop_wake(struct loop *loop)
{
    eventfd_write(loop->wake_fd, 1);
}

/* Returns once every request that was taken has been answered. */
void loop_stop(struct daemon *daemon)
{
    struct loop *loop = daemon->loop;
    if (!loop)
        return;
    pthread_mutex_lock(&loop->lock);
    loop->stopping = true;
    for (unsigned i = 0; i < loop->started; i++)
        pthread_cond_signal(&loop->workers[i].wake);
    pthread_mutex_unlock(&loop->lock);
    loop_wake(loop);
    for (unsigned i = 0; i < loop->started; i++)
        pthread_join(loop->workers[i].thread, NULL);
    for (unsigned i = 0; i < WORKERS; i++) {
        fs_reader_close(loop->workers[i].reader);
        free(loop->workers[i].message);
    }
    if (loop->wake_fd >= 0)
        close(loop->wake_fd);
    free(loop);
    daemon->loop = NULL;
}
