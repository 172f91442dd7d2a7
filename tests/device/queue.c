#include "device/queue.h"
#include "base/clock.h"
#include "device/delay.h"
#include "device/memory.h"
#include "support.h"

#include <errno.h>
#include <poll.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

#define JOBS 200
#define DEPTH 8
#define NOT_DONE 1
#define DELAY_NS (20 * NS_PER_MS)

struct job {
    struct io io;
    int result;
    uint64_t ended;
};

struct rig {
    struct device *device;
    struct io_queue *queue;
    unsigned char *bytes; /* a block for each job */
    struct job jobs[JOBS];
};

static void rig_open(struct rig *rig, const char *path)
{
    rig->device = open_or_fail(path, 0);
    assert_int_equal(io_queue_open(DEPTH, &rig->queue), 0);
    rig->bytes = device_buffer(JOBS * BLOCK_BYTES);
    assert_non_null(rig->bytes);
}

static void rig_close(struct rig *rig)
{
    io_queue_close(rig->queue);
    device_close(rig->device);
    free(rig->bytes);
}

static void record(struct io *io, int result)
{
    struct job *job = container_of(io, struct job, io);
    assert_int_equal(job->result, NOT_DONE);
    job->result = result;
    job->ended = clock_ns();
}

/* Job `index` moves the block of that number, which holds `index + 1` once written. */
static struct io *prepare(struct rig *rig, size_t index, bool write)
{
    struct job *job = &rig->jobs[index];
    *job = (struct job){.result = NOT_DONE};
    job->io = (struct io){
        .device = rig->device,
        .buffer = rig->bytes + index * BLOCK_BYTES,
        .offset = index * BLOCK_BYTES,
        .length = BLOCK_BYTES,
        .write = write,
        .done = record,
    };
    memset(job->io.buffer, write ? (int)index + 1 : 0, BLOCK_BYTES);
    return &job->io;
}

static void add_all(struct rig *rig, bool write)
{
    for (size_t i = 0; i < JOBS; i++)
        io_queue_add(rig->queue, prepare(rig, i, write));
}

static void assert_all_moved(struct rig *rig)
{
    for (size_t i = 0; i < JOBS; i++) {
        assert_int_equal(rig->jobs[i].result, 0);
        assert_int_equal(rig->bytes[i * BLOCK_BYTES], i + 1);
        assert_int_equal(rig->bytes[(i + 1) * BLOCK_BYTES - 1], i + 1);
    }
}

static void drain(struct io_queue *queue)
{
    while (io_queue_pending(queue))
        assert_true(io_queue_wait(queue) > 0);
}

/* As the daemon's worker does it, but with one submit: the backlog must start by itself. */
static void drain_by_poll(struct io_queue *queue)
{
    io_queue_submit(queue);
    while (io_queue_pending(queue)) {
        struct pollfd ready = {.fd = io_queue_fd(queue), .events = POLLIN};
        if (io_queue_reap(queue) == 0)
            assert_int_equal(poll(&ready, 1, 30000), 1);
    }
}

static void round_trip(struct rig *rig)
{
    add_all(rig, true);
    io_queue_submit(rig->queue);
    assert_true(io_queue_pending(rig->queue) >= JOBS);
    assert_int_equal(rig->jobs[0].result, NOT_DONE);
    drain(rig->queue);
    assert_all_moved(rig);
    add_all(rig, false);
    drain_by_poll(rig->queue);
    assert_all_moved(rig);
    assert_int_equal(rig->device->counters.writes, JOBS);
    assert_int_equal(rig->device->counters.read_bytes, JOBS * BLOCK_BYTES);
    assert_int_equal(io_queue_wait(rig->queue), 0);
}

static void more_transfers_than_the_depth_all_finish(void **state)
{
    struct rig rig;
    rig_open(&rig, *state);
    round_trip(&rig);
    rig_close(&rig);
}

static void a_device_without_a_descriptor_works(void **state)
{
    struct rig rig;
    rig_open(&rig, *state);
    device_close(rig.device);
    assert_int_equal(memory_device_create(SCRATCH_BYTES, 512, &rig.device), 0);
    round_trip(&rig);
    rig_close(&rig);
}

static void run_without_setup(void **state)
{
    refuse_call(SYS_io_uring_setup, 0, EPERM);
    struct rig rig;
    rig_open(&rig, *state);
    assert_int_equal(io_queue_refusal(rig.queue), -EPERM);
    assert_int_equal(io_queue_fd(rig.queue), -1);
    round_trip(&rig);
    rig_close(&rig);
}

static void lose_the_ring(void **state, int code)
{
    struct rig rig;
    rig_open(&rig, *state);
    refuse_call(SYS_io_uring_enter, 0, code);
    round_trip(&rig);
    assert_true(io_queue_refusal(rig.queue) < 0);
    rig_close(&rig);
}

static void lose_the_ring_at_once(void **state)
{
    lose_the_ring(state, EPERM);
}

static void lose_the_ring_after_retries(void **state)
{
    lose_the_ring(state, EAGAIN);
}

static void a_refused_ring_falls_back(void **state)
{
    in_child(run_without_setup, state);
    in_child(lose_the_ring_at_once, state);
    in_child(lose_the_ring_after_retries, state);
}

static void each_transfer_gets_its_own_error(void **state)
{
    struct rig rig;
    rig_open(&rig, *state);
    prepare(&rig, 0, true)->offset = SCRATCH_BYTES;
    prepare(&rig, 1, false)->offset = 1;
    prepare(&rig, 2, false);
    /* The kernel moves one block of these two, and then finds the end of the file. */
    prepare(&rig, 3, false)->length = 2 * BLOCK_BYTES;
    assert_int_equal(truncate(*state, 4 * BLOCK_BYTES), 0);
    for (size_t i = 0; i < 4; i++)
        io_queue_add(rig.queue, &rig.jobs[i].io);
    drain(rig.queue);
    assert_int_equal(rig.jobs[0].result, -EIO);
    assert_int_equal(rig.jobs[1].result, -EINVAL);
    assert_int_equal(rig.jobs[2].result, 0);
    assert_int_equal(rig.jobs[3].result, -EIO);
    assert_int_equal(rig.device->counters.reads, 1);
    rig_close(&rig);
}

static void read_back(struct io *io, int result)
{
    assert_int_equal(result, 0);
    memset(io->buffer, 0, io->length);
    io->write = false;
    io->done = record;
    io_queue_add(io->queue, io);
}

static void closing_waits_even_for_what_callbacks_add(void **state)
{
    struct rig rig;
    rig_open(&rig, *state);
    for (size_t i = 0; i < JOBS; i++) {
        prepare(&rig, i, true)->done = read_back;
        io_queue_add(rig.queue, &rig.jobs[i].io);
    }
    io_queue_close(rig.queue);
    rig.queue = NULL;
    assert_all_moved(&rig);
    rig_close(&rig);
}

static void *submit_and_exit(void *queue)
{
    io_queue_submit(queue);
    return NULL;
}

static void transfers_outlive_the_thread_that_started_them(void **state)
{
    struct rig rig;
    rig_open(&rig, *state);
    for (int round = 0; round < 6; round++) {
        add_all(&rig, round % 2 == 0);
        pthread_t thread;
        assert_int_equal(pthread_create(&thread, NULL, submit_and_exit, rig.queue), 0);
        pthread_join(thread, NULL);
        drain(rig.queue);
        assert_all_moved(&rig);
    }
    rig_close(&rig);
}

static void slow_down(struct rig *rig, uint64_t delay_ns)
{
    assert_int_equal(delay_create(rig->device, delay_ns, &rig->device), 0);
}

static void completions_from_another_thread_wake_the_queue(void **state)
{
    struct rig rig;
    rig_open(&rig, *state);
    slow_down(&rig, DELAY_NS);
    round_trip(&rig);
    rig_close(&rig);
}

static void wake_without_setup(void **state)
{
    refuse_call(SYS_io_uring_setup, 0, EPERM);
    completions_from_another_thread_wake_the_queue(state);
}

static void start_without_descriptors(void **state)
{
    struct rig rig;
    rig_open(&rig, *state);
    slow_down(&rig, NS_PER_US);
    refuse_call(SYS_eventfd2, 0, EMFILE);
    round_trip(&rig);
    rig_close(&rig);
}

static void started_transfers_need_no_ring_and_no_descriptor(void **state)
{
    in_child(wake_without_setup, state);
    in_child(start_without_descriptors, state);
}

/* With no delay, each layer ends its parent from a `done`. */
static void a_parent_ends_with_its_child_and_takes_no_depth(void **state)
{
    struct rig rig;
    rig_open(&rig, *state);
    slow_down(&rig, 0);
    slow_down(&rig, 0);
    io_queue_limit(rig.queue, 1);
    round_trip(&rig);
    io_queue_add(rig.queue, prepare(&rig, 0, false));
    assert_int_equal(io_queue_wait(rig.queue), 3);
    rig_close(&rig);
}

static void delays_overlap_and_hold_up_nothing_else(void **state)
{
    struct rig rig;
    rig_open(&rig, *state);
    struct device *fast = rig.device;
    slow_down(&rig, 10 * DELAY_NS);
    uint64_t began = clock_ns();
    add_all(&rig, false);
    rig.jobs[JOBS - 1].io.device = fast;
    drain_by_poll(rig.queue);
    for (size_t i = 0; i < JOBS - 1; i++)
        assert_true(rig.jobs[i].ended - began >= 10 * DELAY_NS);
    assert_true(rig.jobs[JOBS - 1].ended < rig.jobs[JOBS - 2].ended);
    /* One after another they would take 40 s. */
    assert_true(clock_ns() - began < JOBS * DELAY_NS);
    rig_close(&rig);
}

static void waiting_calls_and_errors_are_delayed_too(void **state)
{
    struct rig rig;
    rig_open(&rig, *state);
    slow_down(&rig, DELAY_NS);
    uint64_t began = clock_ns();
    assert_int_equal(fill(rig.device, 7, BLOCK_BYTES, 0), 0);
    assert_int_equal(device_flush(rig.device), 0);
    assert_int_equal(sector_value(rig.device, 0), 7);
    assert_int_equal(truncate(*state, 0), 0);
    io_queue_add(rig.queue, prepare(&rig, 0, false));
    drain(rig.queue);
    assert_int_equal(rig.jobs[0].result, -EIO);
    assert_true(clock_ns() - began >= 3 * DELAY_NS);
    assert_int_equal(rig.device->counters.reads, 1);
    rig_close(&rig);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(a_refused_ring_falls_back),
        scratch_test(more_transfers_than_the_depth_all_finish),
        scratch_test(a_device_without_a_descriptor_works),
        scratch_test(each_transfer_gets_its_own_error),
        scratch_test(closing_waits_even_for_what_callbacks_add),
        scratch_test(transfers_outlive_the_thread_that_started_them),
        scratch_test(started_transfers_need_no_ring_and_no_descriptor),
        scratch_test(completions_from_another_thread_wake_the_queue),
        scratch_test(a_parent_ends_with_its_child_and_takes_no_depth),
        scratch_test(delays_overlap_and_hold_up_nothing_else),
        scratch_test(waiting_calls_and_errors_are_delayed_too),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
