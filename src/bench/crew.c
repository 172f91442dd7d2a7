#include "bench/crew.h"

#include "base/clock.h"
#include "bench/plan.h"

#include <errno.h>
#include <pthread.h>
#include <sched.h>
#include <semaphore.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

enum {
    SAMPLE_SHARE = 8, /* one request in this many is clocked alone, outside the timed part */
};

struct member {
    struct crew *crew;
    unsigned index;
    pthread_t thread;
    sem_t go;
    struct plan plan;
};

struct crew {
    const struct stage *stage;
    const struct bench_reader *reader; /* NULL tells the threads to end */
    unsigned started;                  /* members that have a thread, the caller's included */
    atomic_uint ready;
    sem_t done;
    struct member members[];
};

static void make_call(struct member *member, const struct call *call)
{
    const struct bench_reader *reader = member->crew->reader;
    (call->write ? reader->kind->write : reader->kind->read)(
        reader, member->index, call->file, &member->plan.requests[call->first], call->count);
}

/* Makes the calls from `call` on, and samples the time of each batch. */
static void make_clocked_calls(struct member *member, struct lane *lane, const struct call *call)
{
    uint64_t before = clock_ns();
    for (; call < member->plan.calls + member->plan.call_count; call++) {
        make_call(member, call);
        if (call->ends_batch) {
            uint64_t now = clock_ns();
            lane->samples[lane->sample_count++] = now - before;
            before = now;
        }
    }
}

/* Wipes old results, which also draws the buffers into this core's cache. */
static void prepare(struct member *member, struct lane *lane, bool batched)
{
    for (uint32_t i = 0; i < lane->count; i++)
        if (!lane->requests[i].write)
            memset(lane->data + lane->places[i], 0, lane->requests[i].size);
    lane->sample_count = 0;
    lane->timed = batched ? lane->count : lane->count - lane->count / SAMPLE_SHARE;
    if (batched)
        plan_in_batches(&member->plan, lane, member->crew->stage->batch);
    else
        plan_in_order(&member->plan, lane, lane->timed);
}

static void perform(struct member *member)
{
    struct crew *crew = member->crew;
    struct lane *lane = stage_lane(crew->stage, member->index);
    const struct plan *plan = &member->plan;
    bool batched = crew->reader->kind->batched;
    prepare(member, lane, batched);

    /* Threads wake at different times, and only work that overlaps shows how a reader scales. */
    for (crew->ready++; crew->ready < crew->stage->threads;)
        sched_yield();

    const struct call *call = plan->calls;
    uint64_t cpu_before = clock_thread_ns();
    lane->start_ns = clock_ns();
    if (batched)
        make_clocked_calls(member, lane, call);
    else
        for (; call < plan->calls + plan->call_count && !call->ends_batch; call++)
            make_call(member, call);
    lane->end_ns = clock_ns();
    lane->cpu_ns = clock_thread_ns() - cpu_before;
    if (!batched)
        make_clocked_calls(member, lane, call);

    for (uint32_t i = 0; i < plan->count; i++)
        lane->results[plan->origins[i]] = plan->requests[i].result;
}

static void wait_for(sem_t *semaphore)
{
    while (sem_wait(semaphore) && errno == EINTR)
        continue;
}

static void *member_main(void *argument)
{
    struct member *member = argument;
    for (wait_for(&member->go); member->crew->reader; wait_for(&member->go)) {
        perform(member);
        sem_post(&member->crew->done);
    }
    return NULL;
}

void crew_perform(struct crew *crew, const struct bench_reader *reader)
{
    crew->reader = reader;
    crew->ready = 0;
    for (unsigned i = 1; i < crew->started; i++)
        sem_post(&crew->members[i].go);
    perform(&crew->members[0]);
    for (unsigned i = 1; i < crew->started; i++)
        wait_for(&crew->done);
}

int crew_open(const struct stage *stage, struct crew **crew)
{
    struct crew *opened = calloc(1, sizeof(*opened) + stage->threads * sizeof(struct member));
    if (!opened)
        return -ENOMEM;
    opened->stage = stage;
    sem_init(&opened->done, 0, 0);
    for (; opened->started < stage->threads; opened->started++) {
        struct member *member = &opened->members[opened->started];
        member->crew = opened;
        member->index = opened->started;
        sem_init(&member->go, 0, 0);
        int rc = member->index ? -pthread_create(&member->thread, NULL, member_main, member) : 0;
        if (rc) {
            crew_close(opened);
            return rc;
        }
    }
    *crew = opened;
    return 0;
}

void crew_close(struct crew *crew)
{
    if (!crew)
        return;
    crew->reader = NULL;
    for (unsigned i = 1; i < crew->started; i++) {
        sem_post(&crew->members[i].go);
        pthread_join(crew->members[i].thread, NULL);
    }
    free(crew);
}
