/* What the cache holds: always the current bytes, and never more than its budget. */
#include "base/random.h"
#include "cache/fixture.h"
#include "unit.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#define BUDGET (3 * MIB)
#define FILES 3
#define FILE_BYTES (10 * MIB)
#define HOT_BYTES (192 * KIB)

struct model {
    struct cache *cache;
    struct random random;
    struct cache_file files[FILES];
    char *bytes[FILES];
    uint64_t hits;
};

static void scramble(struct model *model, char *bytes, uint64_t size)
{
    uint64_t word = random_next(&model->random);
    for (uint64_t i = 0; i < size; i++)
        bytes[i] = (char)((word + i * HASH_GOLDEN) >> 56);
}

static void write_back(struct model *model, unsigned file)
{
    struct cache_file *cached = &model->files[file];
    for (struct cache_page *page; (page = cache_page_begin_writing(model->cache, cached));) {
        const char *truth = model->bytes[file] + cache_page_offset(page);
        if (random_below(&model->random, 2))
            cache_page_complete(model->cache, page, truth);
        if (!cache_page_is(page, ITEM_PARTIAL))
            assert_memory_equal(cache_page_bytes(model->cache, page), truth, BLOCK_BYTES);
        cache_page_end_writing(model->cache, cached, page, true);
    }
}

static void write_within_page(struct model *model, unsigned file, uint64_t offset, uint32_t size)
{
    if (cache_dirty_pages(model->cache) >= cache_dirty_limit(model->cache))
        for (unsigned i = 0; i < FILES; i++)
            write_back(model, i);
    uint32_t at = offset % BLOCK_BYTES;
    size = (uint32_t)min_u64(size, BLOCK_BYTES - at);
    char *bytes = model->bytes[file] + offset;
    struct cache_page *page = cache_page_dirty(model->cache, &model->files[file], offset - at);
    assert_non_null(page);
    if (!cache_page_accepts(page, at, size))
        cache_page_complete(model->cache, page, bytes - at);
    scramble(model, bytes, size);
    cache_page_store(model->cache, page, at, bytes, size);
    cache_fine_update(model->cache, &model->files[file], offset, bytes, size);
}

/* As a hole punch does: the bytes change behind the cache's back. */
static void replace(struct model *model, unsigned file, uint64_t from, uint64_t to)
{
    uint64_t blocks, meta_bytes;
    cache_discard_dirty(model->cache, &model->files[file], from, to, &blocks, &meta_bytes);
    cache_invalidate(model->cache, &model->files[file], from, to);
    scramble(model, model->bytes[file] + from, min_u64(to - from, HOT_BYTES));
}

static void reopen(struct model *model, unsigned file)
{
    write_back(model, file);
    cache_file_close(model->cache, &model->files[file]);
    scramble(model, model->bytes[file], HOT_BYTES);
    assert_int_equal(cache_file_open(model->cache, &model->files[file], 0), 0);
}

static void report_anything(struct model *model)
{
    uint32_t refs[64];
    for (size_t i = 0; i < ARRAY_COUNT(refs); i++)
        refs[i] = (uint32_t)random_below(&model->random, i % 8 ? BUDGET / 8 : UINT32_MAX);
    cache_report_hits(model->cache, refs, ARRAY_COUNT(refs));
}

static void step(struct model *model, uint32_t usual_size)
{
    struct random *random = &model->random;
    unsigned file = (unsigned)random_below(random, FILES);
    uint64_t span = random_below(random, 4) ? HOT_BYTES : FILE_BYTES - 16 * BLOCK_BYTES;
    uint64_t offset = align_down(random_below(random, span), random_below(random, 4) ? 128 : 1);
    uint64_t page = align_down(offset, BLOCK_BYTES);
    uint32_t size = random_below(random, 8) ? usual_size : 1 + (uint32_t)random_below(random, 2047);
    uint64_t dice = random_below(random, 20000);
    if (dice < 13000)
        model->hits += fixture_read(model->cache, &model->files[file], offset, size,
                                    model->bytes[file] + offset);
    else if (dice < 15000)
        model->hits += fixture_read(model->cache, &model->files[file], page, BLOCK_BYTES,
                                    model->bytes[file] + page);
    else if (dice < 16000)
        cache_page_admit(model->cache, &model->files[file], page, model->bytes[file] + page, NULL);
    else if (dice < 19000)
        write_within_page(model, file, offset, size);
    else if (dice < 19700)
        fixture_tend(model->cache);
    else if (dice < 19900)
        report_anything(model);
    else if (dice < 19996)
        replace(model, file, page, page + (1 + random_below(random, 8)) * BLOCK_BYTES);
    else if (dice < 19998)
        replace(model, file, 0, FILE_BYTES);
    else
        reopen(model, file);
}

static void run_model(enum policy_kind policy)
{
    enum {
        STEPS = 90000
    };
    struct policy_config config = {.kind = policy, .coalesce = policy % COALESCE_NO_RANGES};
    struct model model = {.cache = fixture_cache_with(BUDGET, config), .random = {policy}};
    for (unsigned i = 0; i < FILES; i++) {
        model.bytes[i] = malloc(FILE_BYTES);
        assert_non_null(model.bytes[i]);
        scramble(&model, model.bytes[i], FILE_BYTES);
        assert_int_equal(cache_file_open(model.cache, &model.files[i], 0), 0);
    }
    for (unsigned i = 0; i < STEPS; i++)
        step(&model, i / (STEPS / 6) % 2 ? 1500 : 100);
    assert_true(model.hits > STEPS / 10);
    assert_true(fixture_stats(model.cache).slabs_moved > 0);
    assert_true(fixture_stats(model.cache).used <= BUDGET);

    for (unsigned i = 0; i < FILES; i++) {
        write_back(&model, i);
        cache_file_close(model.cache, &model.files[i]);
        free(model.bytes[i]);
    }
    for (unsigned steps = 0; cache_maintain(model.cache); steps++)
        assert_true(steps < 1000);
    struct cache_stats left = fixture_stats(model.cache);
    assert_int_equal(left.fine_items + left.fine_bytes + left.pages + left.dirty_pages, 0);
    cache_destroy(model.cache);
}

static void every_hit_has_the_current_bytes(void **state)
{
    (void)state;
    for (enum policy_kind policy = POLICY_LRU; policy < POLICY_KINDS; policy++)
        run_model(policy);
}

static void a_cached_row_costs_at_most_170_bytes(void **state)
{
    (void)state;
    const uint64_t budget = 64 * MIB;
    for (enum policy_kind policy = POLICY_LRU; policy < POLICY_KINDS; policy++) {
        struct cache *cache = fixture_cache(budget, policy);
        struct cache_file file;
        assert_int_equal(cache_file_open(cache, &file, 0), 0);
        for (uint64_t row = 0; row < budget / 150; row++)
            fixture_read(cache, &file, row * 1280, 128, NULL);
        struct cache_stats stats = fixture_stats(cache);
        print_message("%s: %.1f bytes a row\n", policy_name(policy),
                      (double)budget / (double)stats.fine_items);
        assert_true(stats.used <= budget);
        assert_true(stats.fine_items * 170 >= budget);
        cache_destroy(cache);
    }
}

static void a_read_inside_an_item_hits_and_one_past_it_misses(void **state)
{
    (void)state;
    struct cache *cache = fixture_cache(MIB, POLICY_LRU);
    struct cache_file file, other;
    assert_int_equal(cache_file_open(cache, &file, 0), 0);
    assert_int_equal(cache_file_open(cache, &other, 0), 0);
    char bytes[1500], copy[sizeof(bytes)];
    for (size_t i = 0; i < sizeof(bytes); i++)
        bytes[i] = (char)(i * 7);
    struct range remainder;
    const uint64_t start = 8 * GIB - 700;
    assert_false(fixture_read(cache, &file, start, sizeof(bytes), bytes));
    for (uint32_t at = 0; at + 100 <= sizeof(bytes); at += 100)
        assert_true(fixture_read(cache, &file, start + at, 100, bytes + at));
    assert_int_equal(cache_read_small(cache, &file, copy, start - 1, 2, &remainder), CACHE_MISS);
    assert_int_equal(cache_read_small(cache, &file, copy, start + 1401, 100, &remainder),
                     CACHE_MISS);
    assert_int_equal(cache_read_small(cache, &file, copy, start - 4 * GIB, 100, &remainder),
                     CACHE_MISS);
    assert_int_equal(cache_read_small(cache, &other, copy, start, 100, &remainder), CACHE_MISS);
    cache_destroy(cache);
}

static void a_scan_flushes_neither_cache(void **state)
{
    (void)state;
    static const char PAGE[BLOCK_BYTES];
    enum {
        ROWS = 15000,
        PAGES = 800
    };
    struct cache *cache = fixture_cache(8 * MIB, POLICY_LRU);
    struct cache_file hot, scanned;
    assert_int_equal(cache_file_open(cache, &hot, 0), 0);
    assert_int_equal(cache_file_open(cache, &scanned, 0), 0);
    for (int pass = 0; pass < 2; pass++) {
        for (uint64_t i = 0; i < ROWS + PAGES; i++)
            assert_int_equal(
                fixture_read(cache, &hot, i * BLOCK_BYTES, i < ROWS ? 128 : BLOCK_BYTES, NULL),
                pass);
        for (uint64_t at = 0; at < 64 * MIB; at += BLOCK_BYTES) {
            cache_page_admit(cache, &scanned, at, PAGE, NULL);
            assert_true(fixture_read(cache, &scanned, at, BLOCK_BYTES, PAGE));
            cache_maintain(cache);
        }
    }
    cache_destroy(cache);
}

static void the_arena_can_only_be_read_through_its_descriptor(void **state)
{
    (void)state;
    struct cache *cache = fixture_cache(MIB, POLICY_LRU);
    int fd = cache_arena_fd(cache);
    struct stat info;
    assert_int_equal(fstat(fd, &info), 0);
    assert_in_range(info.st_size, MIB / 2, MIB);
    assert_ptr_equal(mmap(NULL, BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0),
                     MAP_FAILED);
    assert_int_equal(pwrite(fd, "x", 1, 0), -1);
    assert_int_equal(ftruncate(fd, 0), -1);
    void *view = mmap(NULL, BLOCK_BYTES, PROT_READ, MAP_SHARED, fd, 0);
    assert_ptr_not_equal(view, MAP_FAILED);
    assert_int_equal(mprotect(view, BLOCK_BYTES, PROT_READ | PROT_WRITE), -1);
    munmap(view, BLOCK_BYTES);
    cache_destroy(cache);
}

static void ranges_agree_with_a_bitmap(void **state)
{
    (void)state;
    struct random random = {5};
    unsigned refusals = 0;
    for (unsigned round = 0; round < 300; round++) {
        struct ranges ranges = {0};
        bool map[64] = {0};
        for (unsigned i = 0; i < 12; i++) {
            uint32_t from = (uint32_t)random_below(&random, 58);
            uint32_t to = from + 1 + (uint32_t)random_below(&random, 6);
            if (ranges_add(&ranges, from, to))
                memset(map + from, true, to - from);
            else
                refusals++;
        }
        for (uint32_t at = 0; at < ARRAY_COUNT(map);) {
            bool present;
            for (uint32_t end = ranges_run(&ranges, at, ARRAY_COUNT(map), &present); at < end; at++)
                assert_int_equal(map[at], present);
        }
    }
    assert_true(refusals > 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_hit_has_the_current_bytes),
        cmocka_unit_test(a_cached_row_costs_at_most_170_bytes),
        cmocka_unit_test(a_read_inside_an_item_hits_and_one_past_it_misses),
        cmocka_unit_test(a_scan_flushes_neither_cache),
        cmocka_unit_test(the_arena_can_only_be_read_through_its_descriptor),
        cmocka_unit_test(ranges_agree_with_a_bitmap),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
