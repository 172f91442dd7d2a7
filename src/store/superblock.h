/* The superblock says what an image is and where its parts lie. docs/format.md has the bytes. */
#ifndef GRAINFS_STORE_SUPERBLOCK_H
#define GRAINFS_STORE_SUPERBLOCK_H

#include "base/util.h"
#include "device/device.h"

#define SUPERBLOCK_VERSION 1
#define SUPERBLOCK_PRIMARY UINT64_C(0)
#define SUPERBLOCK_SPARE UINT64_C(15)
#define SUPERBLOCK_END UINT64_C(16) /* the first block that a region or a file may use */
#define SUPERBLOCK_LABEL_MAX 63
#define SUPERBLOCK_REGIONS 64

#define SUPERBLOCK_IMAGE_MAX (128 * TIB)
#define SUPERBLOCK_DATABASE_MIN (512 * KIB)
#define SUPERBLOCK_DATABASE_MAX (3 * TIB)
#define SUPERBLOCK_LOG_MAX (64 * MIB)

/* The one incompatible feature. Extents then address chunks, which store/chunk_map.h places. */
#define SUPERBLOCK_SLOW_TIER UINT64_C(1)
#define SUPERBLOCK_CHUNK_MIN (64 * KIB)
#define SUPERBLOCK_CHUNK_MAX (64 * MIB)
#define SUPERBLOCK_CHUNKS_MAX (UINT64_C(1) << 24)
#define SUPERBLOCK_SLOW_MAGIC "GRAINFSS" /* the first bytes of a slow device */

enum side {
    SIDE_FAST, /* the image */
    SIDE_SLOW,
    SIDES,
};

/* A run of the device's blocks. */
struct region {
    uint64_t start, count;
};

static inline uint64_t region_end(struct region region)
{
    return region.start + region.count;
}

struct superblock {
    uint32_t version;
    uint64_t compatible, read_only, incompatible; /* feature flags */
    uint8_t uuid[16];
    char label[SUPERBLOCK_LABEL_MAX + 1];
    uint64_t blocks;
    uint64_t created; /* seconds since 1970 */
    struct region log;
    uint32_t database_count;
    struct region database[SUPERBLOCK_REGIONS]; /* in the order of its pages */
    uint32_t chunk_blocks, chunks;              /* these three are 0 without a slow tier */
    uint64_t slow_blocks;
};

static inline bool superblock_tiered(const struct superblock *super)
{
    return super->incompatible & SUPERBLOCK_SLOW_TIER;
}

/* Whether a later release has left something here that this one may ignore but must not harm. */
static inline bool superblock_extended(const struct superblock *super)
{
    return (super->compatible | super->read_only) != 0;
}

/* Which copies differ from the one that was chosen. */
struct superblock_damage {
    bool primary, spare;
};

void superblock_encode(const struct superblock *super, uint8_t block[BLOCK_BYTES]);

/* Makes the block's checksum right. */
void superblock_stamp(uint8_t block[BLOCK_BYTES]);

/* Gives -EMEDIUMTYPE if foreign, -EUCLEAN if damaged and -ENOTSUP if of a newer format. */
int superblock_decode(const uint8_t block[BLOCK_BYTES], struct superblock *super,
                      struct error *error);

/*
 * Reads the first copy, or else the spare. Fails as superblock_decode() does; with -ENODATA if the
 * image is truncated; and with -EROFS if its features allow only reading and the device is
 * writable.
 */
int superblock_read(struct device *device, struct superblock *super,
                    struct superblock_damage *damage, struct error *error);

/* Writes the first copy or the spare, without a flush. */
int superblock_write(struct device *device, const struct superblock *super, uint64_t block);

/* Overwrites the other copy with the one at block `from`, fields unknown to us too, and flushes. */
int superblock_restore(struct device *device, uint64_t from);

uint64_t superblock_database_pages(const struct superblock *super);
uint64_t superblock_data_blocks(const struct superblock *super);

/* Lists in order the runs that extents may name, and returns how many there are. */
size_t superblock_data_regions(const struct superblock *super,
                               struct region regions[SUPERBLOCK_REGIONS + 2]);

/* Whether a run, which may be any numbers at all, is not empty and may be in an extent. */
bool superblock_holds_data(const struct superblock *super, uint64_t start, uint64_t count);

/* With a slow tier: the same for a device's slots, each of which has room for one chunk. */
size_t superblock_slot_regions(const struct superblock *super, enum side side,
                               struct region regions[SUPERBLOCK_REGIONS + 2]);
uint64_t superblock_slots(const struct superblock *super, enum side side);

/* How many slots of each device are kept beyond the chunks, for new data and for moves. */
uint64_t superblock_spare_slots(const struct superblock *super);

/* Raises `chunks` to what the devices hold. False if that is too few or too many. */
bool superblock_fit_chunks(struct superblock *super);

#endif
