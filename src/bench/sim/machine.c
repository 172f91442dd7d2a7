#include "bench/sim/machine.h"

#include "bench/map.h"
#include "policy/streams.h"

#include <errno.h>
#include <stdlib.h>

/* A trace's offsets may pass the largest file's, so each stretch of this size is one. */
#define FILE_BYTES (8 * TIB)

#define ITEM_BYTES 128

/* In place of the daemon's clock: its background work comes after this many accesses. */
#define TEND_ACCESSES 128
#define TEND_STEPS 32

struct file {
    struct cache_file cached;
    struct streams streams;
    struct file *next_dirty;
};

struct machine {
    const struct sim *sim;
    struct sim_case *one;
    struct sim_counts *counts;
    struct cache *cache;
    struct map files;
    struct file *dirty;
    struct map written; /* by slot: whether it holds what the device lacks */
    uint64_t until_tending;
    char bytes[BLOCK_BYTES];
};

static char dirty_mark, clean_mark;

int machine_open(const struct sim *sim, struct sim_case *one, struct machine **opened,
                 struct error *error)
{
    struct machine *machine = calloc(1, sizeof(*machine));
    if (!machine)
        return error_set(error, -ENOMEM, "out of memory");
    struct cache_config config = {.budget = one->size,
                                  .fine_max = sim->fine_max,
                                  .policy = one->policy,
                                  .without_data = true,
                                  .slots = sim->unit == SIM_BYTES ? 0 : one->size,
                                  .slot_size = sim->unit == SIM_PAGES ? BLOCK_BYTES : ITEM_BYTES};
    int result = cache_create(&config, &machine->cache, error);
    if (result != 0) {
        free(machine);
        return result;
    }
    machine->sim = sim;
    machine->one = one;
    machine->counts = &one->counts;
    *opened = machine;
    return 0;
}

void machine_close(struct machine *machine)
{
    if (!machine)
        return;
    cache_stats(machine->cache, &machine->one->cache);
    policy_stats(cache_policy(machine->cache), &machine->one->learned);
    cache_destroy(machine->cache);
    map_clear(&machine->files, free);
    free(machine->written.entries);
    free(machine);
}

static struct file *file_at(struct machine *machine, uint64_t offset)
{
    uint64_t number = offset / FILE_BYTES;
    struct file *file = map_find(&machine->files, number);
    if (file)
        return file;
    file = calloc(1, sizeof(*file));
    if (file && cache_file_open(machine->cache, &file->cached, number * (FILE_BYTES / TIB)) == 0 &&
        map_put(&machine->files, number, file) == 0)
        return file;
    free(file);
    return NULL;
}

static void tend(struct machine *machine)
{
    if (machine->until_tending--)
        return;
    machine->until_tending = TEND_ACCESSES;
    for (unsigned step = 0; step < TEND_STEPS && cache_maintain(machine->cache); step++)
        continue;
    policy_train_now(cache_policy(machine->cache));
}

static uint32_t sector_bytes(uint64_t from, uint64_t to)
{
    return (uint32_t)(align_up(to, SIM_SECTOR_BYTES) - align_down(from, SIM_SECTOR_BYTES));
}

struct slot_range machine_slots(enum sim_unit unit, const struct trace_request *request)
{
    uint64_t from = request->offset, to = from + request->size;
    if (unit == SIM_ITEMS)
        return (struct slot_range){from, from, 1, sector_bytes(from, to)};
    return (struct slot_range){align_down(from, BLOCK_BYTES), align_down(to - 1, BLOCK_BYTES),
                               BLOCK_BYTES, BLOCK_BYTES};
}

static int play_slots(struct machine *machine, const struct trace_request *request)
{
    struct slot_range range = machine_slots(machine->sim->unit, request);
    for (uint64_t at = range.first; at <= range.last; at += range.step) {
        struct file *file = file_at(machine, at);
        if (!file)
            return -ENOMEM;
        uint32_t slot;
        bool hit = cache_slot_access(machine->cache, &file->cached, at % FILE_BYTES, request->write,
                                     &slot);
        machine->counts->accesses++;
        machine->counts->misses += !hit;
        machine->counts->read_bytes += hit ? 0 : range.miss_bytes;
        /* What is admitted takes its victim's slot. */
        if (!hit && slot && map_find(&machine->written, slot) == &dirty_mark) {
            machine->counts->write_backs++;
            map_put(&machine->written, slot, &clean_mark);
        }
        if (request->write && map_put(&machine->written, slot, &dirty_mark) != 0)
            return -ENOMEM;
        tend(machine);
    }
    return 0;
}

/* Returns true if the page was not there, whole. */
static bool fetch_page(struct machine *machine, struct file *file, uint64_t start, bool stream,
                       bool used)
{
    struct cache_page *page = cache_page_find(machine->cache, &file->cached, start);
    if (page && used)
        cache_page_touch(machine->cache, page);
    if (page && !cache_page_is(page, ITEM_PARTIAL))
        return false;
    machine->counts->read_bytes += BLOCK_BYTES;
    struct policy_verdict verdict;
    if (!stream)
        verdict = cache_miss(machine->cache, &file->cached, start, BLOCK_BYTES);
    cache_page_admit(machine->cache, &file->cached, start, NULL, stream ? NULL : &verdict);
    return true;
}

static bool holds(struct machine *machine, struct file *file, uint64_t from, uint64_t to)
{
    for (uint64_t start = align_down(from, BLOCK_BYTES); start < to; start += BLOCK_BYTES) {
        const struct cache_page *page = cache_page_find(machine->cache, &file->cached, start);
        bool present = page != NULL;
        uint32_t end = (uint32_t)min_u64(to - start, BLOCK_BYTES);
        if (page && cache_page_is(page, ITEM_PARTIAL) &&
            ranges_run(&page->present, (uint32_t)(max_u64(from, start) - start), end, &present) <
                end)
            present = false;
        if (!present)
            return false;
    }
    return true;
}

/* As for a client that reads in-process, only misses are seen when looking for scans. */
static bool read_ahead(struct machine *machine, struct file *file, uint64_t from, uint64_t to)
{
    struct stream *stream = streams_note(&file->streams, from, to, true, false);
    if (!stream)
        return false;
    uint64_t start =
        stream_advance(stream, from, to, cache_stream_quota(machine->cache) * BLOCK_BYTES);
    for (uint64_t at = align_down(start, BLOCK_BYTES); at < stream->ahead; at += BLOCK_BYTES)
        fetch_page(machine, file, at, true, false);
    return true;
}

/* These two return true for a miss. */
static bool read_small(struct machine *machine, struct file *file, uint64_t from, uint64_t to)
{
    struct range remainder;
    uint32_t size = (uint32_t)(to - from);
    if (cache_read_small(machine->cache, &file->cached, machine->bytes, from, size, &remainder) !=
            CACHE_MISS ||
        holds(machine, file, from + remainder.from, from + remainder.to))
        return false;
    if (read_ahead(machine, file, from, to)) {
        for (uint64_t at = align_down(from, BLOCK_BYTES); at < to; at += BLOCK_BYTES)
            fetch_page(machine, file, at, true, false);
        return true;
    }
    machine->counts->read_bytes += sector_bytes(from + remainder.from, from + remainder.to);
    struct policy_verdict verdict = cache_miss(machine->cache, &file->cached, from, size);
    cache_fine_admit(machine->cache, &file->cached, from, machine->bytes, size, &verdict);
    return true;
}

static bool read_large(struct machine *machine, struct file *file, uint64_t from, uint64_t to)
{
    bool missed = !holds(machine, file, from, to);
    bool stream = missed && read_ahead(machine, file, from, to);
    for (uint64_t at = align_down(from, BLOCK_BYTES); at < to; at += BLOCK_BYTES)
        if (missed || holds(machine, file, at, at + BLOCK_BYTES))
            fetch_page(machine, file, at, stream, true);
    return missed;
}

static void write_back(struct machine *machine)
{
    for (; machine->dirty; machine->dirty = machine->dirty->next_dirty) {
        struct cache_file *cached = &machine->dirty->cached;
        for (struct cache_page *page; (page = cache_page_begin_writing(machine->cache, cached));) {
            cache_page_end_writing(machine->cache, cached, page, true);
            machine->counts->write_backs++;
        }
    }
}

static void write_page(struct machine *machine, struct file *file, uint64_t from, uint64_t to)
{
    bool listed = file->cached.dirty.count != 0;
    uint32_t at = from % BLOCK_BYTES, size = (uint32_t)(to - from);
    struct cache_page *page = cache_page_dirty(machine->cache, &file->cached, from - at);
    if (!page) {
        machine->counts->write_backs++;
        return;
    }
    if (!listed) {
        file->next_dirty = machine->dirty;
        machine->dirty = file;
    }
    if (!cache_page_accepts(page, at, size)) {
        machine->counts->read_bytes += BLOCK_BYTES;
        cache_page_complete(machine->cache, page, NULL);
    }
    cache_page_store(machine->cache, page, at, NULL, size);
    if (cache_wants_write_back(machine->cache))
        write_back(machine);
}

int machine_play(struct machine *machine, const struct trace_request *request)
{
    if (machine->sim->unit != SIM_BYTES)
        return play_slots(machine, request);
    struct file *file = file_at(machine, request->offset);
    if (!file)
        return -ENOMEM;
    uint64_t from = request->offset % FILE_BYTES, to = from + request->size;
    if (request->write) {
        for (uint64_t end; from < to; from = end) {
            end = min_u64(align_down(from, BLOCK_BYTES) + BLOCK_BYTES, to);
            write_page(machine, file, from, end);
        }
    } else {
        machine->counts->accesses++;
        machine->counts->misses += request->size < machine->sim->fine_max
                                       ? read_small(machine, file, from, to)
                                       : read_large(machine, file, from, to);
    }
    tend(machine);
    return 0;
}
