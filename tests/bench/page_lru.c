/* The baseline against a model: a list of pages by age, and a shadow of the file. */
#include "bench/page_lru.h"
#include "base/util.h"
#include "bench/content.h"
#include "unit.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    FRAMES = 32,
    PAGES = 96,
    FILE_BYTES = PAGES * 4096,
    MAX_SIZE = 3 * 4096,
    MAX_BATCH = 40,
    THREADS = 3,
};

struct fixture {
    int fd;
    struct page_lru *lru;
    char shadow[FILE_BYTES];
    uint64_t ages[FRAMES]; /* newest first; pages count from 1 */
};

static struct fixture *fixture_new(unsigned threads)
{
    struct fixture *fixture = calloc(1, sizeof(*fixture));
    fixture->fd = memfd_create("pages", MFD_ALLOW_SEALING);
    content_fill(fixture->shadow, FILE_BYTES, 1, 0, 0);
    assert_int_equal(write(fixture->fd, fixture->shadow, FILE_BYTES), FILE_BYTES);
    assert_int_equal(page_lru_open(&fixture->fd, 1, FRAMES * BLOCK_BYTES, threads, &fixture->lru),
                     0);
    return fixture;
}

static void fixture_free(struct fixture *fixture)
{
    page_lru_close(fixture->lru);
    close(fixture->fd);
    free(fixture);
}

static void assert_file_is_shadow(struct fixture *fixture)
{
    static char data[FILE_BYTES];
    assert_int_equal(page_lru_flush(fixture->lru), 0);
    assert_int_equal(pread(fixture->fd, data, FILE_BYTES, 0), FILE_BYTES);
    assert_memory_equal(data, fixture->shadow, FILE_BYTES);
}

static void model_access(struct fixture *fixture, const struct grainfs_read *request, bool write,
                         struct page_lru_counters *counters)
{
    bool hit = true;
    uint64_t end = request->offset + request->size;
    for (uint64_t page = request->offset / BLOCK_BYTES; page * BLOCK_BYTES < end; page++) {
        size_t age = 0;
        while (age < FRAMES - 1 && fixture->ages[age] != page + 1)
            age++;
        bool covered = request->offset <= page * BLOCK_BYTES && (page + 1) * BLOCK_BYTES <= end;
        if (fixture->ages[age] != page + 1) {
            hit = false;
            counters->read_bytes += write && covered ? 0 : BLOCK_BYTES;
        }
        memmove(fixture->ages + 1, fixture->ages, age * sizeof(fixture->ages[0]));
        fixture->ages[0] = page + 1;
    }
    counters->hits += !write && hit;
    counters->misses += !write && !hit;
}

/* Performs a batch and keeps the shadow in step. Returns whether everything read was right. */
static bool perform(struct fixture *fixture, unsigned lane, bool write, struct grainfs_read *batch,
                    size_t count, uint32_t version)
{
    bool right = true;
    for (size_t i = 0; write && i < count; i++) {
        content_fill(batch[i].buf, batch[i].size, i, batch[i].offset, version);
        memcpy(fixture->shadow + batch[i].offset, batch[i].buf, batch[i].size);
    }
    page_lru_access(fixture->lru, lane, 0, write, batch, count);
    for (size_t i = 0; i < count; i++)
        right &= batch[i].result == (int32_t)batch[i].size &&
                 (write || !memcmp(batch[i].buf, fixture->shadow + batch[i].offset, batch[i].size));
    return right;
}

static void it_is_an_exact_lru_singly_and_in_batches(void **state)
{
    (void)state;
    static char buffers[MAX_BATCH][MAX_SIZE];
    struct fixture *fixture = fixture_new(1);
    struct page_lru_counters model = {0};
    struct random random = {7};
    for (uint32_t step = 1; step <= 2000; step++) {
        struct grainfs_read batch[MAX_BATCH];
        size_t count = step % 2 ? 1 : 1 + random_below(&random, MAX_BATCH);
        bool write = !random_below(&random, 3);
        for (size_t i = 0; i < count; i++) {
            uint32_t size = 1 + random_below(&random, random_below(&random, 4) ? 200 : MAX_SIZE);
            batch[i] = (struct grainfs_read){buffers[i], random_below(&random, FILE_BYTES - size),
                                             size, 0};
            model_access(fixture, &batch[i], write, &model);
        }
        assert_true(perform(fixture, 0, write, batch, count, step));
    }
    struct page_lru_counters counted = page_lru_counters(fixture->lru);
    assert_int_equal(counted.hits, model.hits);
    assert_int_equal(counted.misses, model.misses);
    assert_int_equal(counted.read_bytes, model.read_bytes);
    assert_file_is_shadow(fixture);
    fixture_free(fixture);
}

static void writes_wait_for_eviction_and_their_errors_show(void **state)
{
    (void)state;
    static char data[FILE_BYTES];
    struct fixture *fixture = fixture_new(1);
    for (uint32_t version = 1; version <= 10; version++)
        assert_true(perform(fixture, 0, true, &(struct grainfs_read){data, 5, 100, 0}, 1, version));
    assert_int_equal(page_lru_counters(fixture->lru).write_bytes, 0);
    assert_true(perform(fixture, 0, false, &(struct grainfs_read){data, 0, FILE_BYTES, 0}, 1, 0));
    assert_int_equal(page_lru_counters(fixture->lru).write_bytes, BLOCK_BYTES);

    assert_int_equal(fcntl(fixture->fd, F_ADD_SEALS, F_SEAL_WRITE), 0);
    struct grainfs_read everything = {data, 0, FILE_BYTES, 0};
    page_lru_access(fixture->lru, 0, 0, true, &everything, 1);
    assert_int_equal(everything.result, -EPERM);
    fixture_free(fixture);
}

struct worker {
    struct fixture *fixture;
    unsigned lane;
    bool right;
};

/* Threads share every page, but each has its own rows in it. */
static void *work(void *argument)
{
    struct worker *worker = argument;
    struct random random = {worker->lane};
    char buffers[8][128];
    worker->right = true;
    for (uint32_t step = 1; step <= 3000; step++) {
        struct grainfs_read batch[ARRAY_COUNT(buffers)];
        size_t count = 1 + random_below(&random, ARRAY_COUNT(buffers));
        for (size_t i = 0; i < count; i++) {
            uint64_t row =
                random_below(&random, FILE_BYTES / 128 / THREADS) * THREADS + worker->lane;
            batch[i] = (struct grainfs_read){buffers[i], row * 128, 128, 0};
        }
        worker->right &= perform(worker->fixture, worker->lane, step % 3 == 0, batch, count, step);
    }
    return NULL;
}

static void threads_lose_no_write(void **state)
{
    (void)state;
    struct fixture *fixture = fixture_new(THREADS);
    struct worker workers[THREADS];
    pthread_t threads[THREADS];
    for (unsigned i = 0; i < THREADS; i++) {
        workers[i] = (struct worker){fixture, i, false};
        assert_int_equal(pthread_create(&threads[i], NULL, work, &workers[i]), 0);
    }
    for (unsigned i = 0; i < THREADS; i++)
        pthread_join(threads[i], NULL);
    for (unsigned i = 0; i < THREADS; i++)
        assert_true(workers[i].right);
    assert_file_is_shadow(fixture);
    fixture_free(fixture);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(it_is_an_exact_lru_singly_and_in_batches),
        cmocka_unit_test(writes_wait_for_eviction_and_their_errors_show),
        cmocka_unit_test(threads_lose_no_write),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
