/* The table `free`: every data block that is in no extent, as runs that do not overlap. */
#ifndef GRAINFS_STORE_FREE_TABLE_H
#define GRAINFS_STORE_FREE_TABLE_H

#include "store/db.h"
#include "store/runs.h"

/* Adds every row to an empty set. */
int free_table_load(struct db *db, struct runs *runs);

/* Each gives -EUCLEAN if the table says the opposite of any of the blocks already. */
int free_table_take(struct db *db, struct region run);
int free_table_give(struct db *db, struct region run);

#endif
