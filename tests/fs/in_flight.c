/* Changes that meet a read or a write-back which has begun and not yet reached the device. */
#include "base/blocking.h"
#include "fs/read.h"
#include "rig.h"

#include <sched.h>

#define ROW 128

struct race {
    struct rig *rig;
    struct fs_reader *reader;
    struct fs_read read;
    char row[ROW];
    ssize_t got;

    int (*change)(struct rig *rig);
    int changed;
    pthread_t thread;
    _Atomic uint64_t notices; /* that the changing thread has given of waiting */
    atomic_bool finished;
};

static void note_result(struct fs_read *read, ssize_t result)
{
    container_of(read, struct race, read)->got = result;
}

static void begin_read(struct race *race)
{
    race->read = (struct fs_read){.buffer = race->row, .size = ROW, .done = note_result};
    assert_int_equal(fs_reader_open(race->rig->fs, &race->reader), 0);
    fs_read_start(race->reader, race->rig->file, &race->read);
    assert_true(fs_reader_pending(race->reader));
}

/* The read must give the file as it was when the read began. */
static void end_read(struct race *race)
{
    fs_reader_close(race->reader);
    assert_int_equal(race->got, ROW);
    for (unsigned i = 0; i < ROW; i++)
        assert_int_equal(race->row[i], 'a');
}

static void a_miss_in_flight_during_a_write_is_not_cached(void **state)
{
    struct race race = {.rig = *state};
    race.rig->config.policy = POLICY_LRU;
    rig_crash(race.rig);
    begin_read(&race);
    assert_int_equal(rig_write(race.rig, 'b', ROW / 2, 0), ROW / 2);
    end_read(&race);
    rig_assert_holds(race.rig, 'b', ROW / 2, 0);
}

static void count_notice(void *context)
{
    ((struct race *)context)->notices++;
}

static void *run_change(void *context)
{
    struct race *race = context;
    blocking_set_hook(count_notice, race);
    race->changed = race->change(race->rig);
    race->finished = true;
    return NULL;
}

static void assert_waits_for_read(struct rig *rig, int (*change)(struct rig *rig))
{
    struct race race = {.rig = rig, .change = change};
    uint64_t writes = rig->image.device->counters.writes;
    begin_read(&race);
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, run_change, &race), 0);
    while (!race.notices && !race.finished)
        sched_yield();
    /* A notice also comes before a write to the device, so give any such write its chance. */
    for (int turn = 0; turn < 100; turn++)
        sched_yield();
    bool overtaken = race.finished || rig->image.device->counters.writes != writes;
    end_read(&race);
    pthread_join(thread, NULL);
    assert_false(overtaken);
    assert_int_equal(race.changed, 0);
}

static int overwrite(struct rig *rig)
{
    ssize_t written = rig_write(rig, 'b', BLOCK_BYTES, 0);
    return written < 0 ? (int)written : fs_fsync(rig->fs, rig->file, true);
}

static int empty(struct rig *rig)
{
    return rig_truncate(rig, 0);
}

static void a_block_is_not_overwritten_under_a_read(void **state)
{
    assert_waits_for_read(*state, overwrite);
}

static void a_block_is_not_freed_under_a_read(void **state)
{
    assert_waits_for_read(*state, empty);
}

/* Runs as the device is about to be given the pages, and lets another thread try to change one. */
static void race_for_a_page(void *context)
{
    struct race *race = context;
    blocking_set_hook(NULL, NULL);
    assert_int_equal(pthread_create(&race->thread, NULL, run_change, race), 0);
    while (!race->notices && !race->finished)
        sched_yield();
    race->got = race->finished;
}

static int change_a_new_page(struct rig *rig)
{
    return rig_write(rig, 'c', ROW, RIG_FILE_BYTES + 8 * BLOCK_BYTES) != ROW;
}

static void a_page_does_not_change_while_it_is_lent_to_the_device(void **state)
{
    struct race race = {.rig = *state, .change = change_a_new_page};
    /* Only a large cache has slabs that hold a stretch long enough to lend. */
    race.rig->config.cache_size = 32 * MIB;
    rig_crash(race.rig);
    assert_int_equal(rig_write(race.rig, 'b', 2 * RIG_FILE_BYTES, RIG_FILE_BYTES),
                     2 * RIG_FILE_BYTES);
    blocking_set_hook(race_for_a_page, &race);
    assert_int_equal(fs_fsync(race.rig->fs, race.rig->file, true), 0);
    pthread_join(race.thread, NULL);
    assert_false(race.got);
    assert_int_equal(race.changed, 0);
    assert_int_equal(fs_fsync(race.rig->fs, race.rig->file, true), 0);
    rig_crash(race.rig);
    rig_assert_holds(race.rig, 'b', 8 * BLOCK_BYTES, RIG_FILE_BYTES);
    rig_assert_holds(race.rig, 'c', ROW, RIG_FILE_BYTES + 8 * BLOCK_BYTES);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        rig_test(a_miss_in_flight_during_a_write_is_not_cached),
        rig_test(a_block_is_not_overwritten_under_a_read),
        rig_test(a_block_is_not_freed_under_a_read),
        rig_test(a_page_does_not_change_while_it_is_lent_to_the_device),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
