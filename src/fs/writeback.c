/* What is written back when, and the gate that lets one thread do it at a time. */
#include "fs/internal.h"

/* In order of arrival, so that steady write-back cannot keep an fsync out. */
void gate_enter(struct fs *fs)
{
    fs_lock(fs);
    for (uint64_t ticket = fs->gate_next++; fs->gate_serving != ticket;)
        fs_wait(fs);
    fs_unlock(fs);
    /* So that new data goes to the fast tier, and not to where deleted data lay. */
    if (fs->tier)
        tier_reap(fs->tier);
}

void gate_leave(struct fs *fs)
{
    fs_lock(fs);
    fs->gate_serving++;
    fs_signal(fs);
    fs_unlock(fs);
}

/* Writes the file's dirty pages and its row; without `times`, not for a change of times alone. */
void writeback_file(struct fs *fs, struct inode *inode, bool times)
{
    gate_enter(fs);
    batch_add(fs->batch, inode, times, false);
    batch_run(fs->batch);
    gate_leave(fs);
}

/* Writes what was dirty when it began, and so ends however fast others write. */
static void write_dirty_inodes(struct fs *fs, bool spare_kept)
{
    struct list due;
    list_init(&due);
    gate_enter(fs);
    fs_lock(fs);
    while (!list_empty(&fs->dirty_inodes))
        list_append(&due, list_pop(&fs->dirty_inodes));
    while (!list_empty(&due)) {
        struct inode *inode = container_of(list_pop(&due), struct inode, dirty_link);
        const struct cache_file *cached = inode->content ? &inode->content->cached : NULL;
        if (spare_kept && cached && cached->kept && cached->kept == cached->dirty.count) {
            inode_queue(fs, inode);
            continue;
        }
        inode->references++;
        fs_unlock(fs);
        batch_add(fs->batch, inode, true, spare_kept);
        inode_put(fs, inode, 1);
        fs_lock(fs);
    }
    fs_unlock(fs);
    batch_run(fs->batch);
    gate_leave(fs);
}

void writeback_all(struct fs *fs)
{
    write_dirty_inodes(fs, false);
}

void writeback_unkept(struct fs *fs)
{
    write_dirty_inodes(fs, true);
}

/* For a writer that found too many pages dirty: returns when there may be fewer. */
void writeback_make_room(struct fs *fs)
{
    fs_lock(fs);
    bool under_way = fs->gate_next != fs->gate_serving;
    if (under_way)
        fs_wait(fs);
    fs_unlock(fs);
    if (!under_way)
        writeback_unkept(fs);
}
