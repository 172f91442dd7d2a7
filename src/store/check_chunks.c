/* The pass over a slow tier's chunks: each that holds data must have a slot of its own. */
#include "store/checker.h"
#include "store/chunk_table.h"

#include <stdlib.h>

/* A chunk that is to get a slot, filled from `was` if that is one, and otherwise with zeros. */
struct homeless {
    uint32_t number;
    struct chunk was;
};

static int read_rows(struct checker *checker)
{
    sqlite3_stmt *rows;
    int status = db_select(&checker->db, CHUNK_TABLE_ROWS, NULL, &rows);
    for (; status > 0; status = db_next(&checker->db, rows)) {
        if (chunk_table_decode(rows, &checker->map))
            continue;
        checker_report(checker, CHECK_VALUE, "row %lld of the chunks is invalid",
                       sqlite3_column_int64(rows, 0));
        checker_fix(checker, "DELETE FROM chunk WHERE id = ?", DB_VALUES(DB_COLUMN(rows, 0)));
    }
    return status;
}

static void note_homeless(struct checker *checker, uint32_t number, struct chunk was)
{
    struct homeless *homeless = checker_append(checker, &checker->homeless, sizeof(*homeless));
    if (homeless)
        *homeless = (struct homeless){number, was};
}

static bool is_slot(const struct superblock *super, enum side side, uint32_t slot)
{
    struct region regions[SUPERBLOCK_REGIONS + 2];
    for (size_t count = superblock_slot_regions(super, side, regions); count > 0; count--)
        if (slot >= regions[count - 1].start && slot < region_end(regions[count - 1]))
            return true;
    return false;
}

/* Links are left out: a mount drops any that is not right. `doubtful` gains the chunks at fault. */
static int claim_slots(struct checker *checker, struct runs *doubtful)
{
    struct chunk_map *map = &checker->map;
    int status = 0;
    for (uint32_t number = 1; number < map->end && status == 0; number++) {
        struct chunk *chunk = &map->chunks[number];
        enum side side = chunk_side(chunk);
        if (side == SIDE_FAST)
            chunk->slot[SIDE_SLOW] = 0;
        if (!chunk_placed(chunk) || slots_claim(&map->slots[side], chunk->slot[side]))
            continue;
        bool shared = is_slot(&checker->db.super, side, chunk->slot[side]);
        checker_report(checker, CHECK_CHUNK, "the %s slot of chunk %" PRIu32 " is %s",
                       side == SIDE_FAST ? "fast" : "slow", number,
                       shared ? "another chunk's too" : "out of range");
        note_homeless(checker, number, shared ? *chunk : (struct chunk){0});
        *chunk = (struct chunk){0};
        status = runs_include(doubtful, (struct region){number, 1});
    }
    return status;
}

/* Returns 1 if any of the extent lies in a chunk without a slot. */
static int check_extent(struct checker *checker, const struct extent *extent, struct runs *doubtful)
{
    const struct chunk_map *map = &checker->map;
    uint32_t last = chunk_of_block(map, extent->physical + extent->count - 1);
    int found = 0;
    for (uint32_t number = chunk_of_block(map, extent->physical); number <= last; number++) {
        if (chunk_placed(&map->chunks[number]))
            continue;
        int status = runs_add(doubtful, (struct region){number, 1});
        if (status == -ENOMEM)
            return status;
        if (status == 0)
            note_homeless(checker, number, (struct chunk){0});
        found = 1;
    }
    return found;
}

static int check_extents(struct checker *checker, struct runs *doubtful)
{
    sqlite3_stmt *rows;
    int status = db_select(&checker->db,
                           "SELECT logical, physical, count, unwritten, ino FROM extent "
                           "WHERE unwritten = 0",
                           NULL, &rows);
    for (; status > 0; status = db_next(&checker->db, rows)) {
        struct extent extent;
        if (!rows_extent_decode(&checker->db, rows, &extent))
            continue;
        status = check_extent(checker, &extent, doubtful);
        if (status < 0)
            break;
        struct node unknown = {.ino = db_number(rows, 4)};
        const struct node *node = checker_node(checker, unknown.ino);
        if (status > 0)
            checker_report(checker, CHECK_CHUNK,
                           "some of bytes %" PRIu64 " to %" PRIu64
                           " of %s are in a chunk without a slot of its own",
                           extent.logical * BLOCK_BYTES,
                           (extent.logical + extent.count) * BLOCK_BYTES - 1,
                           checker_label(checker, node ? node : &unknown).text);
    }
    sqlite3_reset(rows);
    return status;
}

int checker_chunks(struct checker *checker)
{
    if (!superblock_tiered(&checker->db.super))
        return 0;
    struct runs doubtful = {0};
    int status = chunk_map_init(&checker->map, &checker->db.super);
    if (status == 0)
        status = read_rows(checker);
    if (status == 0)
        status = claim_slots(checker, &doubtful);
    if (status == 0)
        status = check_extents(checker, &doubtful);
    runs_clear(&doubtful);
    return status;
}

static int transfer(struct checker *checker, const struct chunk *chunk, bool write, void *buffer,
                    size_t length, uint64_t within)
{
    enum side side = chunk_side(chunk);
    struct device *device = side == SIDE_FAST ? checker->db.vfs.device : checker->options->slow;
    uint64_t offset = ((uint64_t)chunk->slot[side] << checker->map.shift) + within;
    return write ? device_write(device, buffer, length, offset)
                 : device_read(device, buffer, length, offset);
}

static int place(struct checker *checker, struct homeless homeless)
{
    struct chunk_map *map = &checker->map;
    size_t length = SUPERBLOCK_CHUNK_MIN;
    void *buffer = device_buffer(length);
    if (!buffer)
        return -ENOMEM;
    memset(buffer, 0, length);
    int status = chunk_map_place(map, homeless.number) ? 0 : -ENOSPC;
    for (uint64_t at = 0; at >> map->shift == 0 && status == 0; at += length) {
        if (chunk_placed(&homeless.was))
            status = transfer(checker, &homeless.was, false, buffer, length, at);
        if (status == 0)
            status = transfer(checker, &map->chunks[homeless.number], true, buffer, length, at);
    }
    free(buffer);
    if (status < 0)
        return error_set(&checker->db.error, status, "cannot place a chunk: %s",
                         error_name(status));
    uint32_t row = homeless.number / CHUNK_ROW_CHUNKS;
    return chunk_table_put(&checker->db, row, &map->chunks[(size_t)row * CHUNK_ROW_CHUNKS]);
}

int checker_repair_chunks(struct checker *checker)
{
    const struct homeless *homeless = checker->homeless.items;
    int status = 0;
    for (size_t i = 0; i < checker->homeless.count && status == 0; i++)
        status = checker_step(checker, place(checker, homeless[i]));
    return status;
}

int checker_transfer(struct checker *checker, bool write, void *buffer, struct region blocks)
{
    size_t length = blocks.count * BLOCK_BYTES;
    struct chunk_map *map = &checker->map;
    if (!superblock_tiered(&checker->db.super)) {
        struct device *device = checker->db.vfs.device;
        return write ? device_write(device, buffer, length, blocks.start * BLOCK_BYTES)
                     : device_read(device, buffer, length, blocks.start * BLOCK_BYTES);
    }
    uint32_t number = chunk_of_block(map, blocks.start);
    int status = chunk_placed(&map->chunks[number])
                     ? 0
                     : place(checker, (struct homeless){.number = number});
    uint64_t within = (blocks.start - chunk_blocks(map, number).start) * BLOCK_BYTES;
    return status < 0 ? status
                      : transfer(checker, &map->chunks[number], write, buffer, length, within);
}
