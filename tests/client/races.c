/*
 * Scenarios in which threads read in-process while the file, the cache or the daemon changes.
 *
 * A record is one word repeated: its number and its version. A writer publishes a version once its
 * call has returned, and a reader notes what was published before it starts. So a lower version is
 * stale, and unequal words are torn.
 */
#include "scenario.h"

#include <sched.h>
#include <sys/mman.h>

#define RECORDS_MAX 16384
#define RECORD_BYTES_MAX 9000
#define BATCH 8
#define READERS 2

static struct {
    size_t record_bytes, records;
    size_t hot;        /* half of all accesses go to this many records */
    bool may_be_blank; /* a record may be zeros, or beyond the end */
    bool may_be_torn;  /* only its first word counts */
    unsigned writers;
    void (*write)(int fd, struct random *random, unsigned writer);
} race;

static grainfs_file *file;
static _Atomic uint32_t published[RECORDS_MAX];
static atomic_uint writers_left;
static atomic_size_t being_read; /* a record whose miss may be in flight */

static size_t pick_record(struct random *random)
{
    return random_below(random, random_below(random, 2) ? race.hot : race.records);
}

static off_t place_of(size_t record)
{
    return (off_t)(record * race.record_bytes);
}

static uint64_t stamp(size_t record, uint32_t version)
{
    return (uint64_t)version << 32 | record;
}

static void write_record(int fd, size_t record, uint32_t version)
{
    uint64_t words[RECORD_BYTES_MAX / 8];
    for (size_t i = 0; i < race.record_bytes / 8; i++)
        words[i] = stamp(record, version);
    CHECK(pwrite(fd, words, race.record_bytes, place_of(record)) == (ssize_t)race.record_bytes);
}

static void check_record(const uint64_t *words, ssize_t got, size_t record, uint32_t oldest)
{
    if (race.may_be_blank && got == 0)
        return;
    CHECK(got == (ssize_t)race.record_bytes);
    for (size_t i = 1; i < race.record_bytes / 8 && !race.may_be_torn; i++)
        CHECK(words[i] == words[0] || (race.may_be_blank && (!words[i] || !words[0])));
    if (race.may_be_blank && words[0] == 0)
        return;
    CHECK((uint32_t)words[0] == record);
    CHECK(words[0] >> 32 >= oldest);
}

static void read_records(struct random *random, size_t count)
{
    uint64_t words[BATCH][RECORD_BYTES_MAX / 8];
    struct grainfs_read reads[BATCH];
    uint32_t oldest[BATCH];
    for (size_t i = 0; i < count; i++) {
        size_t record = pick_record(random);
        oldest[i] = published[record];
        being_read = record;
        reads[i] = (struct grainfs_read){words[i], place_of(record), race.record_bytes, 0};
    }
    if (count == 1)
        reads->result = (int32_t)grainfs_pread(file, reads->buf, reads->size, reads->offset);
    else
        CHECK(grainfs_gather(file, reads, count) == 0);
    for (size_t i = 0; i < count; i++)
        check_record(words[i], reads[i].result, reads[i].offset / race.record_bytes, oldest[i]);
}

static void *take_part(void *number)
{
    unsigned self = (uintptr_t)number;
    struct random random = {self};
    if (self >= race.writers) {
        for (unsigned round = 1; writers_left; round++) {
            /* The second time shows what the first left in the cache. */
            struct random again = random;
            read_records(&again, round % 2 ? 1 : BATCH);
            read_records(&random, round % 2 ? 1 : BATCH);
            if (round % 64 == 0)
                sched_yield();
        }
        return NULL;
    }
    int fd = open(FILE_W, O_WRONLY);
    race.write(fd, &random, self);
    CHECK(close(fd) == 0);
    writers_left--;
    return NULL;
}

static void run_race(void)
{
    int fd = open(FILE_W, O_WRONLY);
    for (size_t record = 0; record < race.records; record++) {
        write_record(fd, record, 1);
        published[record] = 1;
    }
    CHECK(close(fd) == 0);
    request("remount");
    file = open_file(FILE_W, 0);
    writers_left = race.writers;
    run_threads(race.writers + READERS, take_part);
    grainfs_close(file);
    CHECK(statistic("client", "hits") > 0);
}

static void overwrite(int fd, struct random *random, unsigned writer)
{
    for (unsigned round = 0; round < scaled(2000); round++) {
        size_t record = round % 2 ? being_read : pick_record(random);
        record = record / race.writers * race.writers + writer;
        write_record(fd, record, published[record] + 1);
        published[record]++;
        if (round % 500 == 0)
            CHECK(fdatasync(fd) == 0);
    }
}

/* 200 bytes: some records straddle grains, sectors and pages. */
static void overwritten_items(void)
{
    race = (__typeof__(race)){200, 10000, 8, .writers = 2, .write = overwrite};
    run_race();
}

static void overwritten_pages(void)
{
    race = (__typeof__(race)){RECORD_BYTES_MAX, 200, 4, .writers = 2, .write = overwrite};
    run_race();
}

static void cut_and_refill(int fd, struct random *random, unsigned writer)
{
    (void)writer;
    for (unsigned round = 0; round < scaled(120); round++) {
        size_t from = pick_record(random), to = race.records;
        if (round % 2) {
            CHECK(ftruncate(fd, place_of(from)) == 0);
        } else {
            to = from + 1 + random_below(random, to - from);
            CHECK(fallocate(fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, place_of(from),
                            place_of(to - from)) == 0);
        }
        for (size_t record = from; record < to; record++)
            published[record]++;
        CHECK(ftruncate(fd, place_of(race.records)) == 0);
        for (int i = 0; i < 40; i++) {
            size_t record = pick_record(random);
            write_record(fd, record, published[record]);
        }
        /* So that the readers' next misses go to the device. */
        CHECK(fdatasync(fd) == 0);
        grainfs_file *other = open_file(FILE_A, 0);
        check_random_rows(other, 'a', random, 64);
        grainfs_close(other);
    }
}

static void truncated_and_punched(void)
{
    race = (__typeof__(race)){
        200, 6000, 64, .may_be_blank = true, .writers = 1, .write = cut_and_refill};
    run_race();
}

static void store_through_mappings(int fd, struct random *random, unsigned writer)
{
    (void)writer;
    for (unsigned round = 0; round < scaled(200); round++) {
        int mapped = open(FILE_W, O_RDWR);
        _Atomic uint64_t *map = map_shared(mapped, FILE_BYTES, 0);
        CHECK(close(mapped) == 0);
        for (int i = 0; i < 10; i++) {
            size_t record = pick_record(random);
            if (map && i % 4)
                map[place_of(record) / 8] = stamp(record, published[record] + 1);
            else
                write_record(fd, record, published[record] + 1);
            published[record]++;
        }
        CHECK(!map || munmap((void *)map, FILE_BYTES) == 0);
        usleep(500);
    }
}

static void mapped_and_unmapped(void)
{
    race = (__typeof__(race)){
        ROW, 4000, 8, .may_be_torn = true, .writers = 1, .write = store_through_mappings};
    run_race();
}

static void *read_in_a_crowd(void *number)
{
    struct random random = {(uintptr_t)number};
    grainfs_file *own = open_file(FILE_B, 0);
    for (unsigned round = 0; round < scaled(20); round++) {
        check_random_rows(file, 'a', &random, 8);
        check_random_rows(own, 'b', &random, 8);
    }
    grainfs_close(own);
    return NULL;
}

static void more_threads_than_lanes(void)
{
    file = open_file(FILE_A, 0);
    run_threads(80, read_in_a_crowd);
    grainfs_close(file);
    CHECK(statistic("client", "reads") > 1000 && statistic("client", "sessions") == 1);
}

static atomic_uint started;
static atomic_bool daemon_is_dead;

static void *read_until_death(void *number)
{
    struct random random = {(uintptr_t)number};
    if (!number) {
        while (started < READERS)
            sched_yield();
        request("freeze"); /* so that it dies with requests unanswered */
        request("kill");
        daemon_is_dead = true;
        return NULL;
    }
    started++;
    for (bool dead = false; !dead;) {
        char row[ROW];
        uint64_t offset = (uintptr_t)number == 1 ? 0 : random_below(&random, ROWS) * ROW;
        dead = daemon_is_dead;
        ssize_t got = grainfs_pread(file, row, ROW, offset);
        CHECK(got == -ENOTCONN || got == -ECONNABORTED ||
              (!dead && got == ROW && holds(row, ROW, 'a', offset)));
    }
    return NULL;
}

static void daemon_killed_under_readers(void)
{
    for (int round = 0; round < 3; round++) {
        file = open_warm(FILE_A, 'a');
        started = 0;
        daemon_is_dead = false;
        run_threads(2 + READERS, read_until_death);
        grainfs_close(file);
        request("mount");
    }
}

const struct scenario race_scenarios[] = {
    {"overwritten_items", overwritten_items},
    {"overwritten_pages", overwritten_pages},
    {"truncated_and_punched", truncated_and_punched},
    {"mapped_and_unmapped", mapped_and_unmapped},
    {"more_threads_than_lanes", more_threads_than_lanes},
    {"daemon_killed_under_readers", daemon_killed_under_readers},
    {0},
};
