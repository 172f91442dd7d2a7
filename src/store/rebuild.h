/*
 * Replaces a database whose pages or structure are damaged with a new one that holds every row
 * that could still be read, saved models aside. The rows themselves are not judged: that is the
 * checker's work.
 *
 * The new database is made in memory. If it fits after the old one's last page, it goes there and
 * one write of the superblock switches over, so a crash loses nothing more. Otherwise it overwrites
 * the old one.
 */
#ifndef GRAINFS_STORE_REBUILD_H
#define GRAINFS_STORE_REBUILD_H

#include "store/superblock.h"

int rebuild_database(struct device *device, const struct superblock *super, struct error *error);

#endif
