/* Where a grown image's log and database will lie. Nothing here writes. */
#ifndef GRAINFS_STORE_GROW_PLAN_H
#define GRAINFS_STORE_GROW_PLAN_H

#include "store/db.h"
#include "store/grow.h"

/*
 * Sets the devices' sizes in `after`, which starts as the image's superblock, or refuses them.
 * Returns 1 if anything is to grow, and 0 if not.
 */
int grow_plan_sizes(const struct device *device, const struct grow_options *options,
                    struct superblock *after, struct error *error);

/*
 * Then places the metadata. In the order of the log and then the added regions, each takes the
 * front of a run that is free or new; or else the log is the old one without its first block.
 * A failure leaves its cause in db->error.
 */
int grow_plan_layout(struct db *db, uint64_t meta_size, struct superblock *after);

static inline bool grow_log_stays(const struct superblock *before, const struct superblock *after)
{
    return region_end(after->log) == region_end(before->log);
}

#endif
