/* Starting, syncing and stopping, and the rules for taking the store's lock. */
#include "base/blocking.h"
#include "base/clock.h"
#include "base/log.h"
#include "fs/tiers.h"

#include <errno.h>
#include <stdlib.h>

#define IDLE_BUFFER_BYTES (6 * MIB)
#define FIRST_TABLE_SIZE 1024
#define MODEL_NAME "policy"

/* How long the kernel is given to forget a file that was just deleted. */
#define FORGET_PATIENCE (250 * NS_PER_MS)
#define STATFS_PATIENCE (20 * NS_PER_MS)

bool fs_read_only(const struct fs *fs)
{
    return fs->device->read_only || store_failed(fs->store);
}

void fs_wait(struct fs *fs)
{
    blocking_notice();
    pthread_cond_wait(&fs->progress, &fs->lock);
}

void fs_signal(struct fs *fs)
{
    pthread_cond_broadcast(&fs->progress);
}

/* Takes the store's lock for a change that needs no room. On failure it is not held. */
int fs_hold(struct fs *fs)
{
    if (fs_read_only(fs))
        return -EROFS;
    store_lock(fs->store);
    return 0;
}

/* As fs_hold(), for a change that adds rows. */
int fs_hold_with_room(struct fs *fs, size_t bytes)
{
    enum room_turn turn = ROOM_NO_TURN;
    int result;
    do {
        result = fs_hold(fs);
        if (result == 0 && (result = store_check_room(fs->store, bytes)) != 0)
            store_unlock(fs->store);
    } while (fs_retry_for_room(fs, result, &turn));
    return result;
}

/* Passes on the result of a hold's changes. If they stopped half way, none may be committed. */
int fs_finish_hold(struct fs *fs, int result)
{
    if (result != 0 && !store_failed(fs->store))
        store_fail(fs->store, result);
    return result;
}

/* Frees room that is only nominally taken: by deleted files, or by worst-case reservations. */
void fs_reclaim(struct fs *fs)
{
    inode_await_destruction(fs, FORGET_PATIENCE);
    writeback_all(fs);
    struct store_usage usage;
    store_usage(fs->store, &usage);
    if (usage.blocks_awaiting)
        store_commit(fs->store);
}

/* Locked. While room is being reclaimed, it is refused to all but the thread whose turn that is. */
int fs_reserve(struct fs *fs, enum room_turn turn, uint64_t blocks, uint64_t meta_bytes)
{
    if (fs->reclaiming && turn != ROOM_RECLAIMED)
        return -ENOSPC;
    return store_reserve(fs->store, blocks, meta_bytes);
}

static void set_reclaiming(struct fs *fs, bool reclaiming)
{
    fs_lock(fs);
    fs->reclaiming = reclaiming;
    fs_unlock(fs);
}

/*
 * Call after every try of something that needs room, and try again while it returns true. Threads
 * that lack room take turns, so none loses what it reclaimed to another, and a last -ENOSPC is
 * true.
 */
bool fs_retry_for_room(struct fs *fs, int result, enum room_turn *turn)
{
    if (result == -ENOSPC && *turn == ROOM_NO_TURN) {
        blocking_lock(&fs->room_turn);
        *turn = ROOM_TURN;
        return true;
    }
    if (result == -ENOSPC && *turn == ROOM_TURN) {
        set_reclaiming(fs, true);
        fs_reclaim(fs);
        *turn = ROOM_RECLAIMED;
        return true;
    }
    if (*turn != ROOM_NO_TURN) {
        set_reclaiming(fs, false);
        pthread_mutex_unlock(&fs->room_turn);
    }
    return false;
}

static int load_root(struct fs *fs, struct error *error)
{
    struct inode *root;
    store_lock(fs->store);
    int result = inode_get(fs, FS_ROOT, &root);
    store_unlock(fs->store);
    if (result == 0 && !S_ISDIR(root->attr.mode))
        result = -EUCLEAN;
    if (result != 0)
        error_format(error, "%s: cannot read the root directory: %s; run fsck.grainfs",
                     fs->device->name, error_name(result));
    return result;
}

/* A model is only a head start, so neither of these can fail. */
static void load_model(struct fs *fs)
{
    void *model;
    size_t size;
    store_lock(fs->store);
    int result = store_model_get(fs->store, MODEL_NAME, &model, &size);
    store_unlock(fs->store);
    if (result == 0) {
        policy_load(cache_policy(fs->cache), model, size);
        free(model);
    }
}

static void save_model(struct fs *fs)
{
    size_t size;
    void *model = policy_save(cache_policy(fs->cache), &size);
    if (model && fs_hold(fs) == 0) {
        store_model_put(fs->store, MODEL_NAME, model, size);
        store_unlock(fs->store);
    }
    free(model);
}

static int build(struct fs *fs, struct error *error)
{
    struct cache_config cache = {.budget = fs->config.cache_size,
                                 .fine_max = fs->config.fine_max,
                                 .policy = {.kind = fs->config.policy,
                                            .coalesce = fs->config.coalesce,
                                            .components = fs->config.gmm_components}};
    int result = cache_create(&cache, &fs->cache, error);
    if (result == 0)
        result = store_open_pair(fs->device, fs->config.slow, &fs->store, error);
    if (result == 0)
        result = tiers_open(fs, error);
    if (result != 0)
        return result;

    fs->table_size = FIRST_TABLE_SIZE;
    fs->table = calloc(fs->table_size, sizeof(struct inode *));
    fs->shared = calloc(cache_arena(fs->cache)->layout.file_count, sizeof(struct inode *));
    if (!fs->table || !fs->shared || batch_create(fs) != 0)
        return error_set(error, -ENOMEM, "%s: out of memory", fs->device->name);
    result = load_root(fs, error);
    if (result != 0)
        return result;
    load_model(fs);
    warm_load(fs);
    if (fs->tier)
        tier_sweep(fs->tier);
    if (fs->config.background &&
        ((result = upkeep_start(fs)) != 0 || (result = prefetch_start(fs)) != 0))
        error_format(error, "cannot start a thread: %s", error_name(result));
    return result;
}

static int release(struct fs *fs)
{
    prefetch_stop(fs);
    upkeep_stop(fs);
    while (!list_empty(&fs->idle_readers))
        fs_reader_close(container_of(list_pop(&fs->idle_readers), struct fs_reader, idle_link));
    if (fs->table)
        inode_release_all(fs);
    tier_close(fs->tier);
    int result = fs->store ? store_close(fs->store) : 0;
    warm_free(fs);
    batch_destroy(fs->batch);
    cache_destroy(fs->cache);
    pool_destroy(&fs->buffers);
    free(fs->recording);
    free(fs->table);
    free(fs->shared);
    free(fs);
    return result;
}

int fs_start(struct device *device, const struct fs_config *config, struct fs **started,
             struct error *error)
{
    struct fs *fs = malloc(sizeof(*fs));
    if (!fs)
        return error_set(error, -ENOMEM, "%s: out of memory", device->name);
    *fs = (struct fs){.config = *config,
                      .device = device,
                      .lock = PTHREAD_ADAPTIVE_MUTEX_INITIALIZER_NP,
                      .room_turn = PTHREAD_MUTEX_INITIALIZER,
                      .progress = PTHREAD_COND_INITIALIZER,
                      .prefetch.wake = PTHREAD_COND_INITIALIZER};
    pool_init(&fs->buffers, IDLE_BUFFER_BYTES);
    list_init(&fs->dirty_inodes);
    list_init(&fs->unlinked);
    list_init(&fs->files);
    list_init(&fs->idle_readers);
    list_init(&fs->held);
    list_init(&fs->idle_inodes);
    list_init(&fs->prefetch.jobs);
    list_init(&fs->keeping);
    list_init(&fs->keeping_archived);

    int result = build(fs, error);
    if (result == 0)
        *started = fs;
    else
        release(fs);
    return result;
}

int fs_stop(struct fs *fs)
{
    prefetch_stop(fs);
    upkeep_stop(fs);
    while (!list_empty(&fs->files))
        fs_close(fs, container_of(fs->files.next, struct fs_file, link));
    int synced = fs_sync(fs);
    save_model(fs);
    if (synced == 0)
        warm_save(fs);
    int closed = release(fs);
    return synced != 0 ? synced : closed;
}

int fs_sync(struct fs *fs)
{
    writeback_all(fs);
    int result = fs_commit(fs);
    fs_lock(fs);
    if (fs->lost_writes)
        result = -EIO;
    fs_unlock(fs);
    return result;
}

int fs_commit(struct fs *fs)
{
    return fs->device->read_only ? 0 : store_commit(fs->store);
}

void fs_statfs(struct fs *fs, struct statvfs *result)
{
    inode_await_destruction(fs, STATFS_PATIENCE);
    struct store_usage usage;
    store_usage(fs->store, &usage);
    *result = (struct statvfs){
        .f_bsize = BLOCK_BYTES,
        .f_frsize = BLOCK_BYTES,
        .f_blocks = usage.blocks,
        .f_bfree = usage.blocks_free,
        .f_bavail = usage.blocks_free,
        .f_files = usage.inodes + usage.inodes_free,
        .f_ffree = usage.inodes_free,
        .f_favail = usage.inodes_free,
        .f_namemax = STORE_NAME_MAX,
    };
}
