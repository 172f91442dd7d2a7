#include "store/chunk_table.h"

#include "store/bytes.h"

bool chunk_table_decode(sqlite3_stmt *rows, struct chunk_map *map)
{
    size_t size = 0;
    uint64_t row = db_number(rows, 0);
    const uint8_t *at = db_bytes(rows, 1, &size);
    if (row > (map->end - 1) / CHUNK_ROW_CHUNKS || !at || size != CHUNK_ROW_BYTES)
        return false;
    for (uint64_t number = row * CHUNK_ROW_CHUNKS; size > 0; number++, at += 8, size -= 8)
        if (number > 0 && number < map->end)
            map->chunks[number] = (struct chunk){{bytes_get32(at), bytes_get32(at + 4)}};
    map->rows[row] = CHUNK_ROW_STORED;
    return true;
}

int chunk_table_put(struct db *db, uint32_t row, const struct chunk chunks[CHUNK_ROW_CHUNKS])
{
    uint8_t bytes[CHUNK_ROW_BYTES];
    for (size_t i = 0; i < CHUNK_ROW_CHUNKS; i++) {
        bytes_put32(bytes + 8 * i, chunks[i].slot[SIDE_FAST]);
        bytes_put32(bytes + 8 * i + 4, chunks[i].slot[SIDE_SLOW]);
    }
    return db_change_one(db, "INSERT OR REPLACE INTO chunk VALUES(?, ?)",
                         DB_VALUES(DB_INT(row), DB_BLOB(bytes, sizeof(bytes))));
}
