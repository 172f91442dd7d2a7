/* The table `extent`. Rows of a file never overlap, and each change merges what it can. */
#include "store/extent_pieces.h"
#include "store/free_table.h"
#include "store/internal.h"

#include <inttypes.h>

/* Each may change a different part of the table `free`; together they stay in DB_STEP_PAGES. */
#define EXTENTS_PER_STEP 32

static int bad_extent(struct store *store, uint64_t ino)
{
    return db_damaged(&store->db,
                      "inode %" PRIu64 " has an extent that is out of range or overlaps", ino);
}

int store_extent_load(struct store *store, uint64_t ino, struct extent_map *map)
{
    sqlite3_stmt *rows;
    int status = db_select(&store->db,
                           "SELECT logical, physical, count, unwritten FROM extent "
                           "WHERE ino = ? ORDER BY logical",
                           DB_VALUES(DB_INT(ino)), &rows);
    for (uint64_t end = 0; status > 0; status = db_next(&store->db, rows)) {
        struct extent extent;
        if (!rows_extent_decode(&store->db, rows, &extent) || extent.logical < end)
            status = bad_extent(store, ino);
        else if (extent_map_set(map, extent) < 0)
            status = error_set(&store->db.error, -ENOMEM, "out of memory");
        if (status < 0)
            break;
        end = extent_end(&extent);
    }
    sqlite3_reset(rows);
    if (status < 0)
        extent_map_clear(map);
    return store_lookup_end(store, status);
}

/* Reads, from the top, up to `limit` extents that start below `end` and end above `floor`. */
static int read_down(struct store *store, uint64_t ino, int64_t floor, uint64_t end,
                     struct extent *extents, int limit)
{
    sqlite3_stmt *rows;
    int count = 0;
    int status = db_select(&store->db,
                           "SELECT logical, physical, count, unwritten FROM extent "
                           "WHERE ino = ? AND logical < ? ORDER BY logical DESC",
                           DB_VALUES(DB_INT(ino), DB_INT(end)), &rows);
    for (; status > 0; status = db_next(&store->db, rows)) {
        struct extent *extent = &extents[count];
        if (!rows_extent_decode(&store->db, rows, extent) || extent->logical >= end ||
            (count > 0 && extent_end(extent) > extents[count - 1].logical))
            status = bad_extent(store, ino);
        if (status < 0 || (int64_t)extent_end(extent) <= floor || ++count == limit)
            break;
    }
    sqlite3_reset(rows);
    return status < 0 ? status : count;
}

static bool same_extent(const struct extent *a, const struct extent *b)
{
    return a->logical == b->logical && a->physical == b->physical && a->count == b->count &&
           a->unwritten == b->unwritten;
}

static const struct extent *starting_at(const struct extent *extents, size_t count, uint64_t block)
{
    for (size_t i = 0; i < count; i++)
        if (extents[i].logical == block)
            return &extents[i];
    return NULL;
}

/* Replaces the rows `old`, which read_down() gave, once blocks [first, end) hold `middle`. */
static int rewrite(struct store *store, uint64_t ino, const struct extent *old, size_t count,
                   struct region range, const struct extent *middle)
{
    struct extent_pieces pieces = extent_pieces(count ? &old[count - 1] : NULL, count ? old : NULL,
                                                range.start, region_end(range), middle);
    int status = 0;
    for (size_t i = 0; i < count && status == 0; i++)
        if (!starting_at(pieces.extents, pieces.count, old[i].logical))
            status = rows_extent_delete(&store->db, ino, old[i].logical);
    for (size_t i = 0; i < pieces.count && status == 0; i++) {
        const struct extent *before = starting_at(old, count, pieces.extents[i].logical);
        if (!before || !same_extent(before, &pieces.extents[i]))
            status = rows_extent_put(&store->db, ino, &pieces.extents[i]);
    }
    store->counters.extents += pieces.count;
    store->counters.extents -= min_u64(count, store->counters.extents);
    return status;
}

static bool range_valid(uint64_t first, uint64_t count)
{
    return count > 0 && first < ROWS_FILE_BLOCKS && count <= ROWS_FILE_BLOCKS - first;
}

static int add(struct store *store, uint64_t ino, const struct extent *extent)
{
    struct extent old[2];
    uint64_t first = extent->logical, end = extent_end(extent);
    int count = read_down(store, ino, (int64_t)first - 1, end + 1, old, ARRAY_COUNT(old));
    if (count < 0)
        return count;
    for (int i = 0; i < count; i++)
        if (old[i].logical < end && extent_end(&old[i]) > first)
            return db_damaged(&store->db, "block %" PRIu64 " of inode %" PRIu64 " is not a hole",
                              max_u64(first, old[i].logical), ino);
    int status = free_table_take(&store->db, (struct region){extent->physical, extent->count});
    if (status < 0)
        return status;
    return rewrite(store, ino, old, (size_t)count, (struct region){first, extent->count}, extent);
}

int store_extent_add(struct store *store, uint64_t ino, const struct extent *extent)
{
    if (!range_valid(extent->logical, extent->count))
        return -EINVAL;
    int status = store_change_begin(store, 0);
    return status < 0 ? status : store_change_end(store, add(store, ino, extent));
}

/* Marks the part of [first, *end) that the topmost row holds, and lowers *end past it. */
static int mark_top(struct store *store, uint64_t ino, uint64_t first, uint64_t *end)
{
    struct extent top, old[3];
    int count = read_down(store, ino, (int64_t)*end - 1, *end, &top, 1);
    if (count < 0)
        return count;
    if (count == 0 || !top.unwritten)
        return db_damaged(&store->db, "block %" PRIu64 " of inode %" PRIu64 " is not unwritten",
                          *end - 1, ino);
    struct extent part = extent_part(&top, max_u64(first, top.logical), *end);
    part.unwritten = false;
    count = read_down(store, ino, (int64_t)part.logical - 1, *end + 1, old, ARRAY_COUNT(old));
    if (count < 0)
        return count;
    *end = part.logical;
    return rewrite(store, ino, old, (size_t)count, (struct region){part.logical, part.count},
                   &part);
}

int store_extent_mark_written(struct store *store, uint64_t ino, uint64_t first, uint32_t count)
{
    if (!range_valid(first, count))
        return -EINVAL;
    int status = store_change_begin(store, 0);
    if (status < 0)
        return status;
    for (uint64_t end = first + count; end > first && status == 0;)
        status = mark_top(store, ino, first, &end);
    return store_change_end(store, status);
}

static int free_blocks(struct store *store, struct extent part)
{
    struct region run = {part.physical, part.count};
    int status = free_table_give(&store->db, run);
    if (status == 0 && space_add_awaiting(&store->space, run) < 0)
        return error_set(&store->db.error, -ENOMEM, "out of memory");
    return status;
}

int store_extent_remove(struct store *store, uint64_t ino, uint64_t first, uint64_t *end,
                        uint64_t *freed)
{
    *freed = 0;
    int status = store_change_begin(store, EXTENTS_PER_STEP * STORE_META_NEXT_EXTENT);
    if (status < 0)
        return status;
    struct extent old[EXTENTS_PER_STEP];
    uint64_t top = min_u64(*end, ROWS_FILE_BLOCKS);
    int count = first < top ? read_down(store, ino, (int64_t)first, top, old, EXTENTS_PER_STEP) : 0;
    if (count <= 0) {
        *end = count == 0 ? first : *end;
        return store_change_end(store, count);
    }
    if (old[0].logical < first && extent_end(&old[0]) > top && !space_may_split(&store->space))
        return -ENOSPC;
    uint64_t bottom = count == EXTENTS_PER_STEP ? max_u64(first, old[count - 1].logical) : first;
    status = rewrite(store, ino, old, (size_t)count, (struct region){bottom, top - bottom}, NULL);
    for (int i = 0; i < count && status == 0; i++) {
        struct extent part = extent_part(&old[i], max_u64(bottom, old[i].logical),
                                         min_u64(top, extent_end(&old[i])));
        status = free_blocks(store, part);
        *freed += part.count;
    }
    if (status == 0)
        *end = bottom;
    return store_change_end(store, status);
}
