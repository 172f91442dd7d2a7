/* The database's tables. docs/format.md explains each column. */
#ifndef GRAINFS_STORE_SCHEMA_H
#define GRAINFS_STORE_SCHEMA_H

#include "store/db.h"

int schema_create(struct db *db);

/* Gives -EUCLEAN unless the database has our tables and indexes, and others only for features. */
int schema_verify(struct db *db);

/* The one row of the table `counter`. */
struct counters {
    uint64_t next_ino, next_cookie;
    uint64_t inodes, extents; /* rows in those tables */
};

#define COUNTERS_FIRST_COOKIE UINT64_C(3)
/* Inode numbers and cookies are below this. Only damage brings them near it. */
#define COUNTERS_LIMIT (UINT64_C(1) << 61)

int counters_load(struct db *db, struct counters *counters);
int counters_save(struct db *db, const struct counters *counters);

#endif
