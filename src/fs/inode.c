/* Inodes in memory: the table, references, and their way to and from the store. */
#include "base/blocking.h"
#include "base/clock.h"
#include "fs/internal.h"

#include <errno.h>
#include <stdlib.h>

#define DAY_SECONDS 86400

/* The cache's size allows for one idle inode for every so many bytes. */
#define BYTES_PER_IDLE_INODE (64 * KIB)
#define IDLE_INODES_MIN 256
#define IDLE_INODES_MAX 65536

static struct inode **chain(const struct fs *fs, uint64_t ino)
{
    return &fs->table[hash_reduce(hash_mix(ino), fs->table_size)];
}

static struct inode *search(const struct fs *fs, uint64_t ino)
{
    struct inode *inode = *chain(fs, ino);
    while (inode && inode->attr.ino != ino)
        inode = inode->next;
    return inode;
}

static void insert(struct fs *fs, struct inode *inode)
{
    struct inode **head = chain(fs, inode->attr.ino);
    inode->next = *head;
    *head = inode;
}

/* Without memory for a larger table, the chains just grow longer. */
static void grow_table(struct fs *fs)
{
    struct inode **old = fs->table, **larger = calloc(fs->table_size * 2, sizeof(struct inode *));
    if (!larger)
        return;
    uint64_t old_size = fs->table_size;
    fs->table = larger;
    fs->table_size *= 2;
    for (uint64_t i = 0; i < old_size; i++) {
        for (struct inode *inode = old[i], *next; inode; inode = next) {
            next = inode->next;
            insert(fs, inode);
        }
    }
    free(old);
}

/* Returns an inode that the caller's caller holds a reference to, or NULL. */
struct inode *inode_find(struct fs *fs, uint64_t ino)
{
    fs_lock(fs);
    struct inode *inode = search(fs, ino);
    fs_unlock(fs);
    return inode;
}

int inode_adopt(struct fs *fs, const struct store_inode *attr, struct inode **adopted)
{
    struct inode *inode = malloc(sizeof(*inode));
    if (!inode)
        return -ENOMEM;
    *inode = (struct inode){.attr = *attr, .references = 1};
    list_init(&inode->dirty_link);
    list_init(&inode->unlinked_link);
    list_init(&inode->idle_link);
    fs_lock(fs);
    if (++fs->inode_count > fs->table_size)
        grow_table(fs);
    insert(fs, inode);
    inode_set_links(fs, inode, attr->nlink);
    fs_unlock(fs);
    *adopted = inode;
    return 0;
}

/* Adds a reference to an inode that a name points to. */
int inode_get(struct fs *fs, uint64_t ino, struct inode **inode)
{
    fs_lock(fs);
    *inode = search(fs, ino);
    if (*inode)
        (*inode)->references++;
    fs_unlock(fs);
    if (*inode)
        return 0;
    struct store_inode attr;
    int result = store_inode_get(fs->store, ino, &attr);
    /* A name for an inode that is missing, or has no links, is damage: do not destroy it. */
    if (result == -ENOENT || (result == 0 && attr.nlink == 0))
        return -EUCLEAN;
    return result == 0 ? inode_adopt(fs, &attr, inode) : result;
}

static void free_content(struct fs *fs, struct content *content)
{
    prefetch_cancel(fs, content, 0, UINT64_MAX);
    list_remove(&content->keep.link);
    while (!list_empty(&content->fetches) || !list_empty(&content->reads))
        fs_wait(fs);
    held_drop(fs, content, 0, UINT64_MAX);
    blocks_discard_dirty(fs, content, 0, UINT64_MAX);
    cache_file_close(fs->cache, &content->cached);
    extent_map_clear(&content->extents);
    pthread_mutex_destroy(&content->change);
    free(content);
}

static void leave_idle(struct fs *fs, struct inode *inode)
{
    fs->idle_count -= !list_empty(&inode->idle_link);
    list_remove(&inode->idle_link);
}

/* Frees an inode without references, and its row too if it has no links. Releases fs.lock. */
static void evict(struct fs *fs, struct inode *inode)
{
    struct inode **link = chain(fs, inode->attr.ino);
    while (*link != inode)
        link = &(*link)->next;
    *link = inode->next;
    fs->inode_count--;
    list_remove(&inode->dirty_link);
    list_remove(&inode->unlinked_link);
    leave_idle(fs, inode);

    bool destroy = inode->attr.nlink == 0 && !fs_read_only(fs);
    fs->destroying += destroy;
    if (inode->content)
        free_content(fs, inode->content);
    fs_unlock(fs);
    if (destroy) {
        /* If this fails the store has said why, and the next mount destroys it. */
        store_inode_destroy(fs->store, inode->attr.ino);
        fs_lock(fs);
        fs->destroying--;
        fs_signal(fs);
        fs_unlock(fs);
    }
    free(inode);
}

static bool is_unused(const struct inode *inode)
{
    return !inode->references && inode->attr.ino != FS_ROOT &&
           (!inode->attr.nlink || list_empty(&inode->dirty_link));
}

/*
 * A file's cached data goes with its inode. For a warm restart it must outlast the references: the
 * kernel drops them as it unmounts, and has none yet when the data is read back. Returns the inode
 * to evict in this one's place, or NULL.
 */
static struct inode *keep_idle(struct fs *fs, struct inode *inode)
{
    const struct content *content = inode->content;
    if (!fs->config.warm || !inode->attr.nlink || !content ||
        !(content->cached.fine_items || content->cached.pages))
        return inode;
    leave_idle(fs, inode);
    list_append(&fs->idle_inodes, &inode->idle_link);
    if (++fs->idle_count <=
        clamp_u64(fs->config.cache_size / BYTES_PER_IDLE_INODE, IDLE_INODES_MIN, IDLE_INODES_MAX))
        return NULL;
    struct inode *oldest = container_of(fs->idle_inodes.next, struct inode, idle_link);
    leave_idle(fs, oldest);
    return is_unused(oldest) ? oldest : NULL;
}

/* Call with no lock but the gate. */
void inode_put(struct fs *fs, struct inode *inode, uint64_t references)
{
    if (!inode)
        return;
    fs_lock(fs);
    inode->references -= min_u64(references, inode->references);
    struct inode *victim = is_unused(inode) ? keep_idle(fs, inode) : NULL;
    if (victim)
        evict(fs, victim);
    else
        fs_unlock(fs);
}

void fs_forget(struct fs *fs, uint64_t ino, uint64_t references)
{
    inode_put(fs, inode_find(fs, ino), references);
}

void inode_release_all(struct fs *fs)
{
    for (uint64_t i = 0; i < fs->table_size; i++) {
        while (fs->table[i]) {
            fs_lock(fs);
            evict(fs, fs->table[i]);
        }
    }
}

void inode_set_links(struct fs *fs, struct inode *inode, uint32_t nlink)
{
    inode->attr.nlink = nlink;
    list_remove(&inode->unlinked_link);
    if (!nlink && S_ISREG(inode->attr.mode))
        list_append(&fs->unlinked, &inode->unlinked_link);
}

static bool awaits_forget(const struct fs *fs)
{
    list_for_each (link, &fs->unlinked) {
        const struct inode *inode = container_of(link, struct inode, unlinked_link);
        if (!inode->content || !inode->content->opens)
            return true;
    }
    return false;
}

/*
 * The kernel forgets a deleted file a moment after unlink() returns, and only then is its space
 * free. An O_PATH descriptor can put that off for ever, so the wait for it is bounded.
 */
void inode_await_destruction(struct fs *fs, uint64_t patience)
{
    uint64_t deadline = clock_ns() + patience;
    fs_lock(fs);
    while (fs->config.background && awaits_forget(fs) &&
           blocking_wait_until(&fs->progress, &fs->lock, deadline))
        continue;
    while (fs->destroying)
        fs_wait(fs);
    fs_unlock(fs);
}

int inode_store(struct fs *fs, struct inode *inode)
{
    fs_lock(fs);
    struct store_inode row = inode->attr;
    struct content *content = inode->content;
    if (content) {
        if (!content->cached.dirty.count && !content->size_held)
            content->disk_size = row.size;
        row.size = content->disk_size;
    }
    inode->attr_dirty = false;
    fs_unlock(fs);
    return store_inode_put(fs->store, &row);
}

/* In a hold, so that only one thread loads it. */
static int load_content(struct fs *fs, struct inode *inode)
{
    struct content *content = calloc(1, sizeof(*content));
    if (!content)
        return -ENOMEM;
    pthread_mutex_init(&content->change, NULL);
    list_init(&content->reads);
    list_init(&content->fetches);
    list_init(&content->held);
    list_init(&content->keep.link);
    int result =
        inode->attr.blocks ? store_extent_load(fs->store, inode->attr.ino, &content->extents) : 0;

    fs_lock(fs);
    content->disk_size = inode->attr.size;
    if (result == 0)
        result = cache_file_open(fs->cache, &content->cached, inode->attr.ino);
    if (result == 0)
        inode->content = content;
    fs_unlock(fs);
    if (result != 0) {
        extent_map_clear(&content->extents);
        free(content);
    }
    return result;
}

int inode_load_content(struct fs *fs, struct inode *inode)
{
    fs_lock(fs);
    uint32_t mode = inode->attr.mode;
    bool loaded = inode->content != NULL;
    fs_unlock(fs);
    if (!S_ISREG(mode))
        return S_ISDIR(mode) ? -EISDIR : -EINVAL;
    if (loaded)
        return 0;
    store_lock(fs->store);
    int result = inode->content ? 0 : load_content(fs, inode);
    store_unlock(fs->store);
    return result;
}

void inode_stat(struct fs *fs, const struct inode *inode, struct stat *stat)
{
    fs_lock(fs);
    const struct store_inode *attr = &inode->attr;
    uint64_t blocks = attr->blocks + (inode->content ? inode->content->delayed : 0);
    *stat = (struct stat){
        .st_ino = attr->ino,
        .st_mode = attr->mode,
        .st_nlink = attr->nlink,
        .st_uid = attr->uid,
        .st_gid = attr->gid,
        .st_rdev = attr->rdev,
        .st_size = (off_t)attr->size,
        .st_blksize = BLOCK_BYTES,
        .st_blocks = (blkcnt_t)(blocks * (BLOCK_BYTES / 512)),
        .st_atim = attr->atime,
        .st_mtim = attr->mtime,
        .st_ctim = attr->ctime,
    };
    fs_unlock(fs);
}

/* Has the next write-back visit the inode. */
void inode_queue(struct fs *fs, struct inode *inode)
{
    if (list_empty(&inode->dirty_link))
        list_append(&fs->dirty_inodes, &inode->dirty_link);
}

void inode_modified(struct fs *fs, struct inode *inode)
{
    inode->attr.mtime = inode->attr.ctime = clock_wall();
    inode->attr_dirty = true;
    inode_queue(fs, inode);
}

static bool not_after(struct timespec a, struct timespec b)
{
    return a.tv_sec < b.tv_sec || (a.tv_sec == b.tv_sec && a.tv_nsec <= b.tv_nsec);
}

void inode_accessed(struct fs *fs, struct inode *inode)
{
    struct store_inode *attr = &inode->attr;
    if (fs->config.atime == FS_ATIME_NEVER)
        return;
    if (fs->config.atime == FS_ATIME_RELATIVE && !not_after(attr->atime, attr->mtime) &&
        !not_after(attr->atime, attr->ctime) && attr->atime.tv_sec > time(NULL) - DAY_SECONDS)
        return;
    if (fs_read_only(fs))
        return;
    attr->atime = clock_wall();
    inode->attr_dirty = true;
    inode_queue(fs, inode);
}
