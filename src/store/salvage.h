/* Reading the rows of a database around its damaged pages. */
#ifndef GRAINFS_STORE_SALVAGE_H
#define GRAINFS_STORE_SALVAGE_H

#include "store/db.h"

/* Copies what it can. Only `to` can fail, and the cause is in its `error`. */
int salvage_rows(struct db *from, struct db *to);

#endif
