/* The table `chunk`, for the store and the checker. A missing row places none of its chunks. */
#ifndef GRAINFS_STORE_CHUNK_TABLE_H
#define GRAINFS_STORE_CHUNK_TABLE_H

#include "store/chunk_map.h"
#include "store/db.h"

#define CHUNK_TABLE_ROWS "SELECT id, places FROM chunk"

/* Copies one of CHUNK_TABLE_ROWS into the map, taking no slots. False if it is invalid. */
bool chunk_table_decode(sqlite3_stmt *rows, struct chunk_map *map);

int chunk_table_put(struct db *db, uint32_t row, const struct chunk chunks[CHUNK_ROW_CHUNKS]);

#endif
