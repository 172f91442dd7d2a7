/* Single rows of `inode`, `entry` and `extent`, for the store, the formatter and the checker. */
#ifndef GRAINFS_STORE_ROWS_H
#define GRAINFS_STORE_ROWS_H

#include "store/db.h"
#include "store/store.h"

#define ROWS_FILE_BLOCKS (STORE_FILE_MAX / BLOCK_BYTES)
#define ROWS_TYPE_SHIFT 12 /* an entry holds S_IFMT's bits shifted down, as d_type does */

/* Whether these S_IFMT bits name a kind of file. */
bool rows_type_valid(uint64_t type);

/* Whether a name may stand in a directory. */
bool rows_name_valid(const char *name);

bool rows_inode_valid(const struct store_inode *inode);

/* Decodes a `record` column into all but `ino`. False if it has the wrong size or type. */
bool rows_inode_decode(sqlite3_stmt *rows, int column, struct store_inode *inode);

/* Gives -ENOENT if there is no such row. */
int rows_inode_get(struct db *db, uint64_t ino, struct store_inode *inode);
int rows_inode_insert(struct db *db, const struct store_inode *inode);
int rows_inode_update(struct db *db, const struct store_inode *inode);

/* Returns 1, or 0 if the name exists. */
int rows_entry_insert(struct db *db, uint64_t dir, const struct store_entry *entry);

/* Reads the four columns from `logical` on. False if they are out of range. */
bool rows_extent_decode(const struct db *db, sqlite3_stmt *rows, struct extent *extent);
int rows_extent_put(struct db *db, uint64_t ino, const struct extent *extent);
int rows_extent_delete(struct db *db, uint64_t ino, uint64_t logical);

#endif
