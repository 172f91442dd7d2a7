#include "store/chunks.h"

#include "store/chunk_table.h"
#include "store/internal.h"

#include <inttypes.h>

const struct superblock *store_superblock(const struct store *store)
{
    return &store->db.super;
}

static int read_rows(struct db *db, struct chunk_map *map)
{
    sqlite3_stmt *rows;
    int status = db_select(db, CHUNK_TABLE_ROWS, NULL, &rows);
    while (status > 0)
        status = chunk_table_decode(rows, map) ? db_next(db, rows)
                                               : db_damaged(db, "a row of chunks is invalid");
    sqlite3_reset(rows);
    return status;
}

/* Primary copies first: a link is only a saving, and yields to anything. */
static int claim_slots(struct db *db, struct chunk_map *map, bool links)
{
    for (uint32_t number = 1; number < map->end; number++) {
        const struct chunk *chunk = &map->chunks[number];
        enum side side = chunk_side(chunk);
        if (chunk_placed(chunk) && !slots_claim(&map->slots[side], chunk->slot[side]))
            return db_damaged(db, "the slot of chunk %" PRIu32 " is out of range or shared",
                              number);
    }
    for (uint32_t number = 1; number < map->end; number++) {
        struct chunk *chunk = &map->chunks[number];
        if (chunk_linked(chunk) &&
            !(links && slots_claim(&map->slots[SIDE_SLOW], chunk->slot[SIDE_SLOW]))) {
            chunk->slot[SIDE_SLOW] = 0;
            map->rows[number / CHUNK_ROW_CHUNKS] |= CHUNK_ROW_STALE;
        }
    }
    return 0;
}

int store_chunks_load(struct store *store, struct chunk_map *map, struct error *error)
{
    struct db *db = &store->db;
    if (chunk_map_init(map, &db->super) < 0)
        return error_set(error, -ENOMEM, "%s: out of memory", store->device->name);
    store_lock(store);
    int status = read_rows(db, map);
    if (status == 0)
        status = claim_slots(db, map, store->pairing_had_links);
    if (status < 0)
        store_describe(store, status, error);
    store_unlock(store);
    for (uint32_t row = 0; row < chunk_row_count(&db->super); row++)
        if (!(map->rows[row] & CHUNK_ROW_STORED))
            space_set_aside(&store->space, CHUNK_ROW_ROOM);
    return status;
}

int store_chunks_put(struct store *store, uint32_t row, const struct chunk chunks[CHUNK_ROW_CHUNKS],
                     bool fresh)
{
    int status = store_change_begin(store, 0);
    if (status < 0)
        return status;
    if (fresh)
        space_unreserve(&store->space, 0, CHUNK_ROW_ROOM);
    return store_change_end(store, chunk_table_put(&store->db, row, chunks));
}

void store_chunks_keep_links(struct store *store)
{
    store->keeps_links = true;
}

bool store_take_freed(struct store *store, struct region *run)
{
    return space_take_freed(&store->space, run);
}

bool store_is_available(struct store *store, struct region run)
{
    return space_is_available(&store->space, run);
}
