#include "store/grow_plan.h"

#include "base/size.h"
#include "store/format.h"
#include "store/free_table.h"

#include <inttypes.h>

/* One is left for fsck, which splits a region to rebuild the database beside the old one. */
#define REGIONS_MAX (SUPERBLOCK_REGIONS - 1)

/* Sets `count` to a size in blocks, unless that size is 0. */
static int resize(const char *what, uint64_t size, uint64_t limit, uint64_t *count,
                  struct error *error)
{
    if (size > limit)
        return error_set(error, -EINVAL, "%s of %s is too large; the limit is %s", what,
                         size_format(size).text, size_format(limit).text);
    if (size && size / BLOCK_BYTES < *count)
        return error_set(error, -EINVAL,
                         "%s of %s is smaller than the present %s, and an image cannot shrink; "
                         "give the whole new size",
                         what, size_format(size).text, size_format(*count * BLOCK_BYTES).text);
    *count = max_u64(*count, size / BLOCK_BYTES);
    return 0;
}

int grow_plan_sizes(const struct device *device, const struct grow_options *options,
                    struct superblock *after, struct error *error)
{
    const struct superblock before = *after;
    struct grow_options asked = *options;
    if (!asked.size && !asked.slow_size && !asked.meta_size) {
        asked.size = device->size;
        asked.slow_size = asked.slow ? asked.slow->size : 0;
    }
    if (asked.slow_size && !superblock_tiered(after))
        return error_set(error, -EINVAL, "it has no slow tier, which only mkfs.grainfs can make");
    uint64_t pages = superblock_database_pages(after);
    int status = resize("a size", asked.size, SUPERBLOCK_IMAGE_MAX, &after->blocks, error);
    if (status == 0)
        status = resize("a slow size", asked.slow_size, SUPERBLOCK_IMAGE_MAX, &after->slow_blocks,
                        error);
    if (status == 0)
        status = resize("a metadata size", align_up(asked.meta_size, BLOCK_BYTES),
                        SUPERBLOCK_DATABASE_MAX, &pages, error);
    if (status < 0)
        return status;
    return after->blocks > before.blocks || after->slow_blocks > before.slow_blocks ||
           pages > superblock_database_pages(&before);
}

static uint64_t usual_pages(const struct superblock *super)
{
    struct format_options like = {.size = super->blocks * BLOCK_BYTES,
                                  .slow_size = super->slow_blocks * BLOCK_BYTES,
                                  .chunk_size = super->chunk_blocks * BLOCK_BYTES};
    return div_up(format_meta_size(&like), BLOCK_BYTES);
}

static uint64_t default_added_pages(const struct superblock *before, const struct superblock *after)
{
    uint64_t limit = SUPERBLOCK_DATABASE_MAX / BLOCK_BYTES - superblock_database_pages(before);
    return min_u64(usual_pages(after) - usual_pages(before),
                   min_u64((after->blocks - before->blocks) / 2, limit));
}

/* Takes the front of a run, in the added space if that will do. Needs no memory. */
static bool take(struct runs *room, uint64_t old_end, uint64_t count, struct region *taken)
{
    struct region run;
    if (!runs_find(room, old_end, count, &run) && !runs_find(room, 0, count, &run))
        return false;
    *taken = (struct region){run.start, count};
    runs_remove(room, *taken);
    return true;
}

/* The log stays while it has half of the usual room beyond one commit, or cannot move. */
static bool place_log(struct runs *room, const struct superblock *before, uint64_t pages,
                      struct superblock *after)
{
    uint64_t least = div_up(wal_commit_bytes(pages), BLOCK_BYTES);
    uint64_t usual = format_log_blocks(after->blocks * BLOCK_BYTES, pages);
    after->log = (struct region){before->log.start + 1, before->log.count - 1};
    return after->log.count >= (least + usual) / 2 ||
           take(room, before->blocks, usual, &after->log) || after->log.count >= least;
}

static bool place_pages(struct runs *room, const struct superblock *before, uint64_t added,
                        struct superblock *after)
{
    for (uint64_t count; added > 0; added -= count) {
        count = min_u64(added, runs_longest(room));
        if (count == 0 || after->database_count >= REGIONS_MAX)
            return false;
        take(room, before->blocks, count, &after->database[after->database_count++]);
    }
    return true;
}

/* Returns 1 if it fits, and only then changes `after`. A slow tier's slots are not for taking. */
static int try_layout(struct db *db, uint64_t added, struct superblock *after)
{
    const struct superblock *before = &db->super;
    struct superblock tried = *after;
    struct runs room = {0};
    int status = superblock_tiered(before) ? 0 : free_table_load(db, &room);
    if (status == 0 && after->blocks > before->blocks &&
        runs_add(&room, (struct region){before->blocks, after->blocks - before->blocks}) < 0)
        status = error_set(&db->error, -ENOMEM, "out of memory");
    if (status == 0)
        status = place_log(&room, before, superblock_database_pages(before) + added, &tried) &&
                 place_pages(&room, before, added, &tried);
    runs_clear(&room);
    if (status > 0)
        *after = tried;
    return status;
}

static int refuse_layout(struct db *db, uint64_t added, const struct superblock *after)
{
    const struct superblock *before = &db->super;
    if (added && before->database_count >= REGIONS_MAX)
        return error_set(&db->error, -ENOSPC,
                         "its metadata is in %d pieces already, and cannot grow again; copy the "
                         "files to a new image",
                         REGIONS_MAX);
    uint64_t pages = superblock_database_pages(before) + added;
    uint64_t blocks = max_u64(after->blocks, before->blocks + added);
    /* The log's size depends on the image's, which it will less than double. */
    blocks = before->blocks + added + format_log_blocks(2 * blocks * BLOCK_BYTES, pages);
    return error_set(&db->error, -ENOSPC,
                     "there is no room for %s of metadata and its log; give a size of at least "
                     "%" PRIu64 "M",
                     size_format(pages * BLOCK_BYTES).text, div_up(blocks * BLOCK_BYTES, MIB));
}

int grow_plan_layout(struct db *db, uint64_t meta_size, struct superblock *after)
{
    const struct superblock *before = &db->super;
    uint64_t added = meta_size ? div_up(meta_size, BLOCK_BYTES) - superblock_database_pages(before)
                               : default_added_pages(before, after);
    int status;
    while ((status = try_layout(db, added, after)) == 0 && added > 0 && !meta_size)
        added /= 2;
    if (status <= 0)
        return status < 0 ? status : refuse_layout(db, added, after);
    uint64_t chunk = after->chunk_blocks * BLOCK_BYTES;
    if (superblock_tiered(after) && !superblock_fit_chunks(after))
        return error_set(&db->error, -EINVAL,
                         "with chunks of %s, the two devices may have at most %s together",
                         size_format(chunk).text, size_format(chunk * SUPERBLOCK_CHUNKS_MAX).text);
    return 0;
}
