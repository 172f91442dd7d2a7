#include "store/superblock.h"

#include "base/size.h"
#include "store/bytes.h"
#include "store/wal.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <xxhash.h>

#define SPARE_SHARE 64
#define SPARE_BYTES_MAX (256 * MIB)

static const uint8_t magic[8] = "GRAINFS";

enum {
    AT_CHECKSUM = 8,
    AT_VERSION = 16, /* the checksum covers everything from here on, in every version */
    AT_BLOCK_BYTES = 20,
    AT_COMPATIBLE = 24,
    AT_READ_ONLY = 32,
    AT_INCOMPATIBLE = 40,
    AT_UUID = 48,
    AT_LABEL = 64,
    AT_BLOCKS = 128,
    AT_CREATED = 136,
    AT_LOG = 144,
    AT_DATABASE_COUNT = 160,
    AT_CHUNK_BLOCKS = 164,
    AT_SLOW_BLOCKS = 168,
    AT_CHUNKS = 176,
    AT_DATABASE = 256,
    REGION_BYTES = 16,
};

static uint64_t checksum(const uint8_t *block)
{
    return XXH3_64bits(block + AT_VERSION, BLOCK_BYTES - AT_VERSION);
}

static void put_region(uint8_t *at, struct region region)
{
    bytes_put64(at, region.start);
    bytes_put64(at + 8, region.count);
}

static struct region get_region(const uint8_t *at)
{
    return (struct region){bytes_get64(at), bytes_get64(at + 8)};
}

void superblock_stamp(uint8_t block[BLOCK_BYTES])
{
    bytes_put64(block + AT_CHECKSUM, checksum(block));
}

void superblock_encode(const struct superblock *super, uint8_t block[BLOCK_BYTES])
{
    memset(block, 0, BLOCK_BYTES);
    memcpy(block, magic, sizeof(magic));
    bytes_put32(block + AT_VERSION, super->version);
    bytes_put32(block + AT_BLOCK_BYTES, BLOCK_BYTES);
    bytes_put64(block + AT_COMPATIBLE, super->compatible);
    bytes_put64(block + AT_READ_ONLY, super->read_only);
    bytes_put64(block + AT_INCOMPATIBLE, super->incompatible);
    memcpy(block + AT_UUID, super->uuid, sizeof(super->uuid));
    memcpy(block + AT_LABEL, super->label, sizeof(super->label));
    bytes_put64(block + AT_BLOCKS, super->blocks);
    bytes_put64(block + AT_CREATED, super->created);
    put_region(block + AT_LOG, super->log);
    bytes_put32(block + AT_DATABASE_COUNT, super->database_count);
    bytes_put32(block + AT_CHUNK_BLOCKS, super->chunk_blocks);
    bytes_put64(block + AT_SLOW_BLOCKS, super->slow_blocks);
    bytes_put32(block + AT_CHUNKS, super->chunks);
    for (size_t i = 0; i < SUPERBLOCK_REGIONS; i++)
        put_region(block + AT_DATABASE + i * REGION_BYTES, super->database[i]);
    superblock_stamp(block);
}

static bool inside(const struct superblock *super, struct region region)
{
    return region.start >= SUPERBLOCK_END && region.start < super->blocks && region.count > 0 &&
           region.count <= super->blocks - region.start;
}

static bool overlap(struct region a, struct region b)
{
    return a.start < region_end(b) && b.start < region_end(a);
}

static bool layout_valid(const struct superblock *super)
{
    if (super->blocks > SUPERBLOCK_IMAGE_MAX / BLOCK_BYTES || !inside(super, super->log) ||
        super->database_count > SUPERBLOCK_REGIONS)
        return false;
    for (size_t i = 0; i < super->database_count; i++) {
        struct region region = super->database[i];
        if (!inside(super, region) || overlap(region, super->log))
            return false;
        for (size_t j = 0; j < i; j++)
            if (overlap(region, super->database[j]))
                return false;
    }
    uint64_t pages = superblock_database_pages(super);
    return pages >= SUPERBLOCK_DATABASE_MIN / BLOCK_BYTES &&
           pages <= SUPERBLOCK_DATABASE_MAX / BLOCK_BYTES &&
           super->log.count * BLOCK_BYTES >= wal_commit_bytes(pages) &&
           super->log.count * BLOCK_BYTES <= SUPERBLOCK_LOG_MAX;
}

static bool chunks_valid(const struct superblock *super)
{
    uint64_t bytes = super->chunk_blocks * BLOCK_BYTES;
    if (bytes < SUPERBLOCK_CHUNK_MIN || bytes > SUPERBLOCK_CHUNK_MAX || (bytes & (bytes - 1)) ||
        super->slow_blocks > SUPERBLOCK_IMAGE_MAX / BLOCK_BYTES)
        return false;
    uint64_t fast = superblock_slots(super, SIDE_FAST), slow = superblock_slots(super, SIDE_SLOW);
    return fast >= 2 && slow >= 2 && super->chunks > 0 && super->chunks <= SUPERBLOCK_CHUNKS_MAX &&
           super->chunks + UINT64_C(2) <= fast + slow && fast + slow <= 2 * SUPERBLOCK_CHUNKS_MAX;
}

int superblock_decode(const uint8_t block[BLOCK_BYTES], struct superblock *super,
                      struct error *error)
{
    if (memcmp(block, SUPERBLOCK_SLOW_MAGIC, sizeof(magic)) == 0)
        return error_set(error, -EMEDIUMTYPE,
                         "not a grainfs image but the slow device of one; give the image");
    if (memcmp(block, magic, sizeof(magic)) != 0)
        return error_set(error, -EMEDIUMTYPE,
                         "not a grainfs image; check the path, or make one with mkfs.grainfs");
    if (bytes_get64(block + AT_CHECKSUM) != checksum(block))
        return error_set(error, -EUCLEAN, "wrong checksum");
    *super = (struct superblock){
        .version = bytes_get32(block + AT_VERSION),
        .compatible = bytes_get64(block + AT_COMPATIBLE),
        .read_only = bytes_get64(block + AT_READ_ONLY),
        .incompatible = bytes_get64(block + AT_INCOMPATIBLE),
        .blocks = bytes_get64(block + AT_BLOCKS),
        .created = bytes_get64(block + AT_CREATED),
        .log = get_region(block + AT_LOG),
        .database_count = bytes_get32(block + AT_DATABASE_COUNT),
    };
    if (super->version > SUPERBLOCK_VERSION)
        return error_set(error, -ENOTSUP,
                         "the image has a newer format (version %" PRIu32
                         ", and this program reads %d); upgrade grainfs",
                         super->version, SUPERBLOCK_VERSION);
    if (super->incompatible & ~SUPERBLOCK_SLOW_TIER)
        return error_set(error, -ENOTSUP,
                         "the image uses features of a newer format (%#" PRIx64
                         "); upgrade grainfs",
                         super->incompatible & ~SUPERBLOCK_SLOW_TIER);
    if (superblock_tiered(super)) {
        super->chunk_blocks = bytes_get32(block + AT_CHUNK_BLOCKS);
        super->slow_blocks = bytes_get64(block + AT_SLOW_BLOCKS);
        super->chunks = bytes_get32(block + AT_CHUNKS);
    }
    memcpy(super->uuid, block + AT_UUID, sizeof(super->uuid));
    memcpy(super->label, block + AT_LABEL, SUPERBLOCK_LABEL_MAX);
    for (size_t i = 0; i < SUPERBLOCK_REGIONS; i++)
        super->database[i] = get_region(block + AT_DATABASE + i * REGION_BYTES);
    if (super->version == 0 || bytes_get32(block + AT_BLOCK_BYTES) != BLOCK_BYTES ||
        !layout_valid(super) || (superblock_tiered(super) && !chunks_valid(super)))
        return error_set(error, -EUCLEAN, "impossible layout");
    return 0;
}

struct copy {
    uint8_t *block;
    int status;
    struct superblock super;
    struct error error;
};

static void read_copy(struct device *device, uint64_t number, struct copy *copy)
{
    uint64_t offset = number * BLOCK_BYTES;
    uint64_t length = offset < device->size ? min_u64(device->size - offset, BLOCK_BYTES) : 0;
    length = align_down(length, device->sector);
    memset(copy->block, 0, BLOCK_BYTES);
    copy->status = length ? device_read(device, copy->block, length, offset) : 0;
    if (copy->status < 0)
        error_format(&copy->error, "cannot read the superblock: %s", error_name(copy->status));
    else
        copy->status = superblock_decode(copy->block, &copy->super, &copy->error);
}

static int check_usable(const struct device *device, const struct superblock *super,
                        struct error *error)
{
    if (device->size < super->blocks * BLOCK_BYTES)
        return error_set(error, -ENODATA,
                         "the image is truncated: it has %" PRIu64 " of its %" PRIu64
                         " bytes (%s); copy it again",
                         device->size, super->blocks * BLOCK_BYTES,
                         size_format(super->blocks * BLOCK_BYTES).text);
    if (super->read_only && !device->read_only)
        return error_set(error, -EROFS,
                         "the image uses features of a newer format (%#" PRIx64
                         ") and can only be read; mount it with -o ro, or upgrade grainfs",
                         super->read_only);
    return 0;
}

static const struct copy *choose(const struct copy *first, const struct copy *spare)
{
    /* A first copy of a newer format is sound, and must not be passed over for a stale spare. */
    if (first->status == 0 || first->status == -ENOTSUP || spare->status == -EMEDIUMTYPE)
        return first;
    return spare;
}

int superblock_read(struct device *device, struct superblock *super,
                    struct superblock_damage *damage, struct error *error)
{
    uint8_t *blocks = device_buffer(2 * BLOCK_BYTES);
    if (!blocks)
        return error_set(error, -ENOMEM, "%s: out of memory", device->name);
    struct copy first = {.block = blocks}, spare = {.block = blocks + BLOCK_BYTES};
    read_copy(device, SUPERBLOCK_PRIMARY, &first);
    read_copy(device, SUPERBLOCK_SPARE, &spare);
    damage->primary = first.status < 0;
    damage->spare = !damage->primary &&
                    (spare.status < 0 || memcmp(first.block, spare.block, BLOCK_BYTES) != 0);
    free(blocks);

    const struct copy *copy = choose(&first, &spare);
    int status = copy->status;
    if (status == -EUCLEAN)
        error_format(error, "the superblock and its spare are damaged (%s); restore from a backup",
                     copy->error.text);
    else if (status < 0)
        error_format(error, "%s", copy->error.text);
    else
        status = check_usable(device, &copy->super, error);
    if (status < 0)
        error_prefix(error, device->name);
    *super = copy->super;
    return status;
}

int superblock_write(struct device *device, const struct superblock *super, uint64_t block)
{
    uint8_t *buffer = device_buffer(BLOCK_BYTES);
    if (!buffer)
        return -ENOMEM;
    superblock_encode(super, buffer);
    int status = device_write(device, buffer, BLOCK_BYTES, block * BLOCK_BYTES);
    free(buffer);
    return status;
}

int superblock_restore(struct device *device, uint64_t from)
{
    uint64_t to = from == SUPERBLOCK_PRIMARY ? SUPERBLOCK_SPARE : SUPERBLOCK_PRIMARY;
    uint8_t *buffer = device_buffer(BLOCK_BYTES);
    if (!buffer)
        return -ENOMEM;
    int status = device_read(device, buffer, BLOCK_BYTES, from * BLOCK_BYTES);
    if (status == 0)
        status = device_write(device, buffer, BLOCK_BYTES, to * BLOCK_BYTES);
    free(buffer);
    return status < 0 ? status : device_flush(device);
}

uint64_t superblock_database_pages(const struct superblock *super)
{
    uint64_t pages = 0;
    for (size_t i = 0; i < super->database_count; i++)
        pages += super->database[i].count;
    return pages;
}

/* Chunks are numbered from 1, so that no extent starts at block 0. */
static struct region chunk_space(const struct superblock *super)
{
    return (struct region){super->chunk_blocks, (uint64_t)super->chunks * super->chunk_blocks};
}

uint64_t superblock_data_blocks(const struct superblock *super)
{
    if (superblock_tiered(super))
        return chunk_space(super).count;
    return super->blocks - SUPERBLOCK_END - super->log.count - superblock_database_pages(super);
}

/* The image's blocks that hold no metadata. */
static size_t gaps(const struct superblock *super, struct region regions[SUPERBLOCK_REGIONS + 2])
{
    size_t count = 0;
    for (uint64_t at = SUPERBLOCK_END; at < super->blocks;) {
        struct region next =
            super->log.start >= at ? super->log : (struct region){super->blocks, 0};
        for (size_t i = 0; i < super->database_count; i++)
            if (super->database[i].start >= at && super->database[i].start < next.start)
                next = super->database[i];
        if (next.start > at)
            regions[count++] = (struct region){at, next.start - at};
        at = region_end(next);
    }
    return count;
}

size_t superblock_data_regions(const struct superblock *super,
                               struct region regions[SUPERBLOCK_REGIONS + 2])
{
    if (!superblock_tiered(super))
        return gaps(super, regions);
    regions[0] = chunk_space(super);
    return 1;
}

bool superblock_holds_data(const struct superblock *super, uint64_t start, uint64_t count)
{
    struct region run = {start, count}, chunks = chunk_space(super);
    if (superblock_tiered(super))
        return start >= chunks.start && start < region_end(chunks) && count > 0 &&
               count <= region_end(chunks) - start;
    if (!inside(super, run) || overlap(run, super->log))
        return false;
    for (size_t i = 0; i < super->database_count; i++)
        if (overlap(run, super->database[i]))
            return false;
    return true;
}

size_t superblock_slot_regions(const struct superblock *super, enum side side,
                               struct region regions[SUPERBLOCK_REGIONS + 2])
{
    regions[0] = (struct region){SUPERBLOCK_END,
                                 super->slow_blocks - min_u64(super->slow_blocks, SUPERBLOCK_END)};
    size_t count = side == SIDE_FAST ? gaps(super, regions) : 1, kept = 0;
    for (size_t i = 0; i < count; i++) {
        uint64_t first = div_up(regions[i].start, super->chunk_blocks);
        uint64_t end = region_end(regions[i]) / super->chunk_blocks;
        if (first < end)
            regions[kept++] = (struct region){first, end - first};
    }
    return kept;
}

uint64_t superblock_slots(const struct superblock *super, enum side side)
{
    struct region regions[SUPERBLOCK_REGIONS + 2];
    uint64_t slots = 0;
    for (size_t count = superblock_slot_regions(super, side, regions); count > 0; count--)
        slots += regions[count - 1].count;
    return slots;
}

uint64_t superblock_spare_slots(const struct superblock *super)
{
    uint64_t fast = superblock_slots(super, SIDE_FAST), slow = superblock_slots(super, SIDE_SLOW);
    uint64_t wanted = clamp_u64(min_u64(fast, slow) / SPARE_SHARE, 1,
                                SPARE_BYTES_MAX / BLOCK_BYTES / super->chunk_blocks);
    return min_u64(wanted, (fast + slow - super->chunks) / 2);
}

bool superblock_fit_chunks(struct superblock *super)
{
    uint64_t slots = superblock_slots(super, SIDE_FAST) + superblock_slots(super, SIDE_SLOW);
    uint64_t chunks = slots - 2 * superblock_spare_slots(super);
    if (chunks > SUPERBLOCK_CHUNKS_MAX)
        return false;
    super->chunks = (uint32_t)chunks;
    return chunks_valid(super);
}
