/* Opening and closing, holds, commits and failure. */
#include "base/blocking.h"
#include "base/log.h"
#include "store/free_table.h"
#include "store/internal.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>

void store_describe(const struct store *store, int status, struct error *error)
{
    if (status == -EUCLEAN)
        error_format(error, "%s: damaged metadata: %s; run fsck.grainfs", store->device->name,
                     store->db.error.text);
    else
        error_format(error, "%s: %s", store->device->name, store->db.error.text);
}

static void report(struct store *store, int status)
{
    struct error error;
    store_describe(store, status, &error);
    if (store->opening || strcmp(error.text, store->logged.text) == 0)
        return;
    store->logged = error;
    log_error("%s", error.text);
}

static void stop_writing(struct store *store)
{
    store->db.vfs.frozen = true;
    if (!atomic_exchange(&store->failed, true) && !store->opening)
        log_error("%s: now read-only; the image holds the last commit", store->device->name);
}

bool store_failed(const struct store *store)
{
    return store->failed;
}

void store_fail(struct store *store, int cause)
{
    if (store->failed)
        return;
    error_format(&store->db.error, "a change could not be finished: %s", error_name(cause));
    store_change_end(store, cause < 0 ? cause : -EIO);
}

static bool writable(const struct store *store)
{
    return !store->failed && !store->device->read_only;
}

int store_change_begin(struct store *store, size_t bytes)
{
    if (!writable(store))
        return -EROFS;
    store->hold_growth += STORE_META_EXTENT + bytes;
    return 0;
}

int store_change_end(struct store *store, int status)
{
    if (status >= 0)
        return 0;
    report(store, status);
    stop_writing(store);
    return status;
}

int store_lookup_end(struct store *store, int status)
{
    if (status >= 0)
        return 0;
    report(store, status);
    if (db_rolled_back(&store->db))
        stop_writing(store);
    return status;
}

static int measure(struct store *store)
{
    uint64_t pages = 0;
    int status = db_used_pages(&store->db, &pages);
    if (status == 0)
        space_measured(&store->space, pages);
    return status;
}

static int flush_slow(struct store *store)
{
    int status = store->slow ? device_flush(store->slow) : 0;
    if (status < 0)
        error_format(&store->db.error, "cannot flush %s: %s", store->slow->name,
                     error_name(status));
    return status;
}

static int commit_changes(struct store *store)
{
    int status = flush_slow(store);
    if (status == 0)
        status = store_write_deferred(store);
    if (status == 0 && memcmp(&store->counters, &store->saved, sizeof(store->saved)) != 0)
        status = counters_save(&store->db, &store->counters);
    store->saved = store->counters;
    if (status == 0)
        status = measure(store);
    if (status == 0)
        status = db_commit(&store->db);
    if (status == 0)
        space_committed(&store->space);
    return store_change_end(store, status);
}

/* Without the lock, so that nobody else waits for it. */
static void flush_data(struct store *store, enum side side)
{
    int status = side == SIDE_FAST ? vfs_flush(&store->db.vfs) : device_flush(store->slow);
    if (status == 0)
        return;
    /* The device may have dropped the writes, and a second flush would not say so. */
    store_lock(store);
    error_format(&store->db.error, "cannot flush%s: %s",
                 side == SIDE_FAST ? "" : " its slow device", error_name(status));
    store_change_end(store, status);
    store_unlock(store);
}

int store_commit(struct store *store)
{
    if (store->device->read_only)
        return 0;
    if (store->slow && !store->failed)
        flush_data(store, SIDE_SLOW);
    store_lock(store);
    bool changed = store->db.changed;
    if (changed && !store->failed)
        commit_changes(store);
    store_unlock(store);
    if (!changed && !store->failed)
        flush_data(store, SIDE_FAST);
    return store->failed ? -EIO : 0;
}

void store_lock(struct store *store)
{
    blocking_lock(&store->mutex);
}

void store_unlock(struct store *store)
{
    if (store->hold_growth > 0 && !store->failed) {
        bool stale = space_note_hold(&store->space, &store->counters, store->hold_growth,
                                     store->hold_deleted);
        if (db_crowded(&store->db))
            commit_changes(store);
        else if (stale)
            store_change_end(store, measure(store));
    }
    store->hold_growth = 0;
    store->hold_deleted = false;
    pthread_mutex_unlock(&store->mutex);
}

void store_usage(struct store *store, struct store_usage *usage)
{
    space_usage(&store->space, usage);
}

int store_reserve(struct store *store, uint64_t blocks, uint64_t meta_bytes)
{
    return writable(store) ? space_reserve(&store->space, blocks, meta_bytes) : -EROFS;
}

void store_unreserve(struct store *store, uint64_t blocks, uint64_t meta_bytes)
{
    space_unreserve(&store->space, blocks, meta_bytes);
}

int store_allocate(struct store *store, uint64_t goal, uint32_t count, struct extent *extent)
{
    struct region run;
    int status = space_allocate(&store->space, goal, count, &run);
    if (status == 0) {
        extent->physical = run.start;
        extent->count = (uint32_t)run.count;
    }
    return status;
}

void store_deallocate(struct store *store, const struct extent *extent)
{
    /* Without memory the run is out of use until the next mount: the table still has it. */
    space_add(&store->space, (struct region){extent->physical, extent->count});
}

int store_check_room(struct store *store, size_t bytes)
{
    if (!writable(store))
        return -EROFS;
    if (max_u64(store->counters.next_ino, store->counters.next_cookie) >
        COUNTERS_LIMIT - STORE_HOLD_CHANGES)
        return -ENOSPC;
    if (space_claim(&store->space, bytes) < 0) {
        /* Refuse only on a measurement, never on a guess. */
        int status = store_lookup_end(store, measure(store));
        if (status == 0)
            status = space_claim(&store->space, bytes);
        if (status < 0)
            return status;
    }
    store->hold_growth++;
    return 0;
}

static int load(struct store *store)
{
    struct db *db = &store->db;
    int status = db_find_log(db);
    if (status == 0)
        status = db_open(db);
    if (status == 0)
        status = counters_load(db, &store->counters);
    if (status == 0)
        status = free_table_load(db, &store->space.available);
    if (status < 0)
        return status;
    struct store_inode root;
    status = rows_inode_get(db, STORE_ROOT, &root);
    if (status == -ENOENT || (status == 0 && (!S_ISDIR(root.mode) || root.nlink == 0)))
        return db_damaged(db, "the root directory is missing");
    store->saved = store->counters;
    space_note_hold(&store->space, &store->counters, 0, false);
    return status < 0 ? status : measure(store);
}

static int destroy_unlinked(struct store *store)
{
    for (uint64_t last = 0, ino = 0;; last = ino) {
        int status = db_row(&store->db,
                            "SELECT ino FROM inode INDEXED BY inode_unlinked "
                            "WHERE linked = 0 AND ino > ? ORDER BY ino",
                            DB_VALUES(DB_INT(last)), &ino);
        if (status <= 0)
            return status;
        status = ino > last && ino < COUNTERS_LIMIT ? store_inode_destroy(store, ino) : -ENOENT;
        if (status == -ENOENT || status == -EBUSY)
            return db_damaged(&store->db, "inode %" PRIu64 " is wrongly listed as unlinked", ino);
        if (status < 0)
            return status;
    }
}

static int recover(struct store *store)
{
    int status = store->slow
                     ? pairing_renew(&store->pairing, store->device, store->slow, &store->db.error)
                     : 0;
    if (status == 0)
        status = db_checkpoint(&store->db);
    if (status == 0)
        status = destroy_unlinked(store);
    if (status == 0 && store->failed)
        status = -EIO;
    return status == 0 && store->db.changed ? commit_changes(store) : status;
}

static void release(struct store *store)
{
    db_close(&store->db);
    space_destroy(&store->space);
    pthread_mutex_destroy(&store->mutex);
    free(store);
}

int store_open(struct device *device, struct store **out, struct error *error)
{
    return store_open_pair(device, NULL, out, error);
}

int store_open_pair(struct device *device, struct device *slow, struct store **out,
                    struct error *error)
{
    struct pairing pairing = {0};
    struct superblock super;
    struct superblock_damage damage;
    int status = superblock_read(device, &super, &damage, error);
    if (status == 0)
        status = pairing_check(device, slow, &super, &pairing, error);
    if (status < 0)
        return status;
    struct store *store = calloc(1, sizeof(*store));
    if (!store)
        return error_set(error, -ENOMEM, "%s: out of memory", device->name);
    pthread_mutex_init(&store->mutex, NULL);
    store->device = device;
    store->slow = slow;
    store->pairing = pairing;
    store->pairing_had_links = pairing.links;
    store->opening = true;
    space_init(&store->space, &super);
    status = db_init(&store->db, device, &super);
    if (status == 0)
        status = load(store);
    if (status == 0 && !device->read_only)
        status = recover(store);
    if (status < 0) {
        store_describe(store, status, error);
        release(store);
        return status;
    }
    if (damage.primary || damage.spare)
        log_warning("%s: the %s; run fsck.grainfs", device->name,
                    damage.primary ? "first superblock is damaged, and the spare is in use"
                                   : "spare superblock is damaged");
    store->opening = false;
    *out = store;
    return 0;
}

int store_close(struct store *store)
{
    int status = store_commit(store);
    if (status == 0 && writable(store) && store_change_end(store, db_checkpoint(&store->db)) < 0)
        status = -EIO;
    /* If this fails, the next mount only has more to copy. */
    if (status == 0 && writable(store) && store->keeps_links)
        pairing_trust_links(&store->pairing, store->device);
    release(store);
    return status;
}
