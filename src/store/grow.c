#include "store/grow.h"

#include "base/size.h"
#include "device/extend.h"
#include "store/check.h"
#include "store/chunk_map.h"
#include "store/free_table.h"
#include "store/grow_plan.h"
#include "store/space.h"

#include <stdlib.h>

struct growth {
    struct device *device;
    const struct grow_options *options;
    struct grow_result *result;
    struct superblock_damage damage;
    struct error *error;
    struct db db;
};

/* Names the image in the cause that `db` has. */
static int db_outcome(struct growth *growth, int status)
{
    return status < 0 ? error_set(growth->error, status, "%s: %s", growth->device->name,
                                  growth->db.error.text)
                      : 0;
}

static int write_outcome(struct growth *growth, int status)
{
    return status < 0 ? error_set(growth->error, status, "%s: cannot write the superblock: %s",
                                  growth->device->name, error_name(status))
                      : 0;
}

static void note_finding(void *context, const struct check_finding *finding)
{
    struct error *first = context;
    if (finding->kind != CHECK_SUPERBLOCK && !first->text[0])
        error_format(first, "%s", finding->text);
}

/* Metadata may go into blocks that the table `free` lists, so that table must be right. */
static int refuse_damage(struct growth *growth)
{
    struct error first = {""};
    struct check_options options = {CHECK_ONLY, note_finding, &first, growth->options->slow};
    struct check_result found;
    int status = check_device(growth->device, &options, &found, growth->error);
    if (status == 0 && first.text[0])
        return error_set(growth->error, -EUCLEAN, "%s: %s; run fsck.grainfs first",
                         growth->device->name, first.text);
    return status;
}

/* Works out the room for files, and refuses new chunks whose rows would not fit. */
static int measure_room(struct growth *growth)
{
    struct db *db = &growth->db;
    const struct superblock *after = &growth->result->after;
    struct counters counters;
    uint64_t pages = 0, stored_rows = 0,
             rows = superblock_tiered(after) ? chunk_row_count(after) : 0;
    int status = counters_load(db, &counters);
    if (status == 0)
        status = db_used_pages(db, &pages);
    if (status == 0 && rows)
        status = db_row(db, "SELECT count(*) FROM chunk", NULL, &stored_rows);
    if (status < 0)
        return status;
    struct space space;
    struct store_usage usage;
    space_init(&space, after);
    space_note_hold(&space, &counters, 0, false);
    space_measured(&space, pages);
    space_set_aside(&space, (rows - stored_rows) * CHUNK_ROW_ROOM);
    space_usage(&space, &usage);
    space_destroy(&space);
    growth->result->inodes_free = usage.inodes_free;
    if (rows <= chunk_row_count(&db->super) || usage.meta_bytes_free > 0)
        return 0;
    return error_set(&db->error, -ENOSPC,
                     "the added chunks need %s of metadata room; give the image a larger size "
                     "too, or a larger metadata size",
                     size_format((rows - chunk_row_count(&db->super)) * CHUNK_ROW_ROOM).text);
}

/* An earlier attempt may have left the copies unequal. The next write must have one to fall on. */
static int mend_superblocks(struct growth *growth)
{
    if (!growth->damage.primary && !growth->damage.spare)
        return 0;
    uint64_t good = growth->damage.primary ? SUPERBLOCK_SPARE : SUPERBLOCK_PRIMARY;
    int status = device_flush(growth->device);
    return write_outcome(growth, status < 0 ? status : superblock_restore(growth->device, good));
}

static int plan(struct growth *growth)
{
    struct db *db = &growth->db;
    struct grow_result *result = growth->result;
    int status = db_init(db, growth->device, &result->before);
    if (status == 0)
        status = db_find_log(db);
    if (status == 0)
        status = db_open(db);
    if (status == 0 && result->grown)
        status = grow_plan_layout(db, growth->options->meta_size, &result->after);
    if (status == 0)
        status = measure_room(growth);
    if (status == 0 && result->grown)
        status = db_checkpoint(db);
    db_close(db);
    return db_outcome(growth, status);
}

static int extend(struct growth *growth, struct device *device, uint64_t blocks)
{
    if (!device || blocks * BLOCK_BYTES <= device->size)
        return 0;
    return device_extend(device, blocks * BLOCK_BYTES,
                         growth->options->sparse || device_is_sparse(device), growth->error);
}

/* Not free_table_take(), which would hold the row against the new superblock. */
static int take_front(struct db *db, struct region taken, uint64_t old_end)
{
    uint64_t stop = min_u64(region_end(taken), old_end);
    if (taken.start >= stop)
        return 0;
    int status = db_change_one(db,
                               "UPDATE free SET start = ?2 WHERE start = ?1 AND "
                               "stop = (SELECT min(stop) FROM free WHERE stop >= ?2)",
                               DB_VALUES(DB_INT(taken.start), DB_INT(stop)));
    if (status == 0)
        status = db_change(db, "DELETE FROM free WHERE stop = ? AND start = stop",
                           DB_VALUES(DB_INT(stop)));
    return status < 0 ? status : 0;
}

/* Lists as free whatever may hold data from `start` on. */
static int give_from(struct db *db, uint64_t start)
{
    struct region data[SUPERBLOCK_REGIONS + 2];
    size_t count = superblock_data_regions(&db->super, data);
    int status = 0;
    for (size_t i = 0; i < count && status == 0; i++) {
        uint64_t first = max_u64(data[i].start, start), end = region_end(data[i]);
        if (first < end)
            status = free_table_give(db, (struct region){first, end - first});
    }
    return status;
}

static int update_free(struct db *db, const struct superblock *before)
{
    const struct superblock *after = &db->super;
    if (superblock_tiered(after))
        return give_from(db, (before->chunks + UINT64_C(1)) * before->chunk_blocks);
    bool stays = grow_log_stays(before, after);
    int status = stays ? 0 : take_front(db, after->log, before->blocks);
    for (size_t i = before->database_count; i < after->database_count && status == 0; i++)
        status = take_front(db, after->database[i], before->blocks);
    if (status == 0)
        status = give_from(db, before->blocks);
    struct region released = {before->log.start, stays ? 1 : before->log.count};
    return status < 0 ? status : free_table_give(db, released);
}

/* Leaves the database open, under a superblock that is not yet written. */
static int prepare_log(struct growth *growth)
{
    struct db *db = &growth->db;
    int status = db_init(db, growth->device, &growth->result->after);
    if (status == 0 && (status = vfs_erase_log(&db->vfs)) < 0)
        error_format(&db->error, "cannot write the metadata log: %s", error_name(status));
    if (status == 0)
        status = db_open(db);
    if (status == 0)
        status = update_free(db, &growth->result->before);
    return db_outcome(growth, status < 0 ? status : db_commit_to_log(db));
}

static int switch_over(struct growth *growth)
{
    struct device *device = growth->device;
    int status = superblock_write(device, &growth->result->after, SUPERBLOCK_PRIMARY);
    if (status == 0)
        status = device_flush(device);
    if (status == 0)
        status = superblock_restore(device, SUPERBLOCK_PRIMARY);
    return status < 0 ? write_outcome(growth, status)
                      : db_outcome(growth, db_checkpoint(&growth->db));
}

static int carry_out(struct growth *growth)
{
    struct device *device = growth->device, *slow = growth->options->slow;
    uint64_t old_size = device->size, old_slow_size = slow ? slow->size : 0;
    int status = extend(growth, device, growth->result->after.blocks);
    if (status == 0)
        status = extend(growth, slow, growth->result->after.slow_blocks);
    if (status == 0) {
        status = prepare_log(growth);
        int switched = status == 0 ? switch_over(growth) : 0;
        db_close(&growth->db);
        /* After a failed write of the superblock, either may count: the devices stay long. */
        if (status == 0)
            return switched;
    }
    device_retract(device, old_size);
    if (slow)
        device_retract(slow, old_slow_size);
    return status;
}

static int run(struct growth *growth)
{
    struct device *device = growth->device;
    struct grow_result *result = growth->result;
    int status = superblock_read(device, &result->before, &growth->damage, growth->error);
    if (status < 0)
        return status;
    result->after = result->before;
    if (superblock_extended(&result->before))
        status = error_set(growth->error, -ENOTSUP,
                           "the image uses features of a newer format; upgrade grainfs");
    else
        status = grow_plan_sizes(device, growth->options, &result->after, growth->error);
    if (status < 0) {
        error_prefix(growth->error, device->name);
        return status;
    }
    result->grown = status > 0;
    status = refuse_damage(growth);
    if (status == 0)
        status = plan(growth);
    if (status == 0)
        status = mend_superblocks(growth);
    return status == 0 && result->grown ? carry_out(growth) : status;
}

int grow_device(struct device *device, const struct grow_options *options,
                struct grow_result *result, struct error *error)
{
    *result = (struct grow_result){0};
    struct growth *growth = calloc(1, sizeof(*growth));
    if (!growth)
        return error_set(error, -ENOMEM, "%s: out of memory", device->name);
    growth->device = device;
    growth->options = options;
    growth->result = result;
    growth->error = error;
    int status = run(growth);
    free(growth);
    return status;
}
