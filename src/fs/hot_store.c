#include "fs/hot_store.h"

#include "fs/internal.h"

#include <endian.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <xxhash.h>

#define VERSION 1
#define RUNS_MAX 128
#define RUN_BLOCKS_MAX (MIB / BLOCK_BYTES)

/* The model's value, up to its last run. Every field is little-endian. */
struct row {
    uint64_t version, size, covered, checksum;
    struct run {
        uint64_t physical, count;
    } runs[RUNS_MAX];
};

/* Returns how many runs it got, for at most `blocks`. */
static size_t allocate(struct store *store, uint64_t blocks, struct extent *runs)
{
    struct store_usage usage;
    store_usage(store, &usage);
    blocks = min_u64(blocks, usage.blocks_free);
    if (!blocks || store_reserve(store, blocks, 0) != 0)
        return 0;
    size_t count = 0;
    while (blocks && count < RUNS_MAX &&
           store_allocate(store, 0, (uint32_t)min_u64(blocks, RUN_BLOCKS_MAX), &runs[count]) == 0)
        blocks -= runs[count++].count;
    store_unreserve(store, blocks, 0);
    return count;
}

int hot_store_put(struct fs *fs, const struct hot_list *list)
{
    struct extent runs[RUNS_MAX] = {0};
    size_t count = allocate(fs->store, div_up(list->size, BLOCK_BYTES), runs);
    struct row row = {.version = htole64(VERSION), .covered = htole64(list->covered)};
    uint64_t size = 0;
    int result = 0;
    for (size_t i = 0; i < count && result == 0; i++) {
        row.runs[i] = (struct run){htole64(runs[i].physical), htole64(runs[i].count)};
        result = device_write(fs->device, list->bytes + size, runs[i].count * BLOCK_BYTES,
                              runs[i].physical * BLOCK_BYTES);
        size += runs[i].count * BLOCK_BYTES;
    }
    size = min_u64(size, list->size);
    row.size = htole64(size);
    row.checksum = htole64(XXH3_64bits(list->bytes, size));
    if (result == 0 && (result = fs_hold(fs)) == 0) {
        result = store_model_put(fs->store, HOT_STORE_MODEL, &row,
                                 offsetof(struct row, runs) + count * sizeof(struct run));
        store_unlock(fs->store);
    }
    return result;
}

static bool get_row(struct fs *fs, struct row *row)
{
    void *value;
    size_t size;
    store_lock(fs->store);
    int result = store_model_get(fs->store, HOT_STORE_MODEL, &value, &size);
    store_unlock(fs->store);
    if (result != 0)
        return false;
    *row = (struct row){0};
    memcpy(row, value, min_u64(size, sizeof(*row)));
    free(value);
    return le64toh(row->version) == VERSION && row->size && le64toh(row->size) <= HOT_LIST_MAX;
}

static bool read_runs(struct device *device, const struct row *row, struct hot_list *list)
{
    uint64_t blocks = div_up(list->size, BLOCK_BYTES), limit = device->size / BLOCK_BYTES, done = 0;
    for (const struct run *run = row->runs; done < blocks; run++) {
        if (run == row->runs + RUNS_MAX)
            return false;
        uint64_t physical = le64toh(run->physical), count = le64toh(run->count);
        if (!count || count > blocks - done || physical > limit || count > limit - physical ||
            device_read(device, list->bytes + done * BLOCK_BYTES, count * BLOCK_BYTES,
                        physical * BLOCK_BYTES) != 0)
            return false;
        done += count;
    }
    return XXH3_64bits(list->bytes, list->size) == le64toh(row->checksum);
}

int hot_store_get(struct fs *fs, struct hot_list *list)
{
    struct row row;
    if (!get_row(fs, &row))
        return -ENOENT;
    *list = (struct hot_list){.size = le64toh(row.size),
                              .covered = min_u64(le64toh(row.covered), CACHE_BUDGET_MAX)};
    list->bytes = device_buffer(align_up(list->size, BLOCK_BYTES));
    if (list->bytes && read_runs(fs->device, &row, list))
        return 0;
    free(list->bytes);
    return -ENOENT;
}
