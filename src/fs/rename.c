/* Renaming: replacing, refusing to replace, exchanging, and leaving a whiteout. */
#include "base/clock.h"
#include "fs/internal.h"
#include "fs/names.h"

#include <errno.h>
#include <stdio.h>

/* Deeper than this, a chain of parents is taken to be a loop in a damaged image. */
#define DEPTH_MAX (1 << 20)

struct place {
    struct inode *dir;
    const char *name;
    struct inode *inode;        /* NULL for a free name */
    const struct fs_node *left; /* what takes the place of the inode that leaves, if anything */
};

static bool is_directory(const struct inode *inode)
{
    return inode && inode->attr.parent;
}

/* Refuses to put a directory below itself. */
static int check_outside(struct fs *fs, const struct inode *moved, const struct inode *new_dir)
{
    if (!is_directory(moved) || moved->attr.parent == new_dir->attr.ino)
        return 0;
    struct store_inode row = {.parent = new_dir->attr.ino};
    for (unsigned depth = 0; depth < DEPTH_MAX; depth++) {
        if (row.parent == moved->attr.ino)
            return -EINVAL;
        if (row.parent == FS_ROOT)
            return 0;
        int result = store_inode_get(fs->store, row.parent, &row);
        if (result != 0)
            return result;
    }
    return -EUCLEAN;
}

static int check(struct fs *fs, const struct place *from, const struct place *to, unsigned flags)
{
    if (!to->dir->attr.nlink)
        return -ENOENT;
    int result = check_outside(fs, from->inode, to->dir);
    if (result != 0)
        return result;
    if (flags & RENAME_EXCHANGE)
        return to->inode ? check_outside(fs, to->inode, from->dir) : -ENOENT;
    if (!to->inode)
        return store_check_room(fs->store, 0);
    if (flags & RENAME_NOREPLACE)
        return -EEXIST;
    if (is_directory(from->inode) != is_directory(to->inode))
        return is_directory(to->inode) ? -EISDIR : -ENOTDIR;
    bool replaces_directory = is_directory(to->inode) && to->inode != from->inode;
    return replaces_directory ? directory_check_empty(fs, to->inode) : 0;
}

/* Points the name of `place` at `inode`. */
static int put_at(struct fs *fs, struct inode *inode, const struct place *place)
{
    fs_lock(fs);
    uint32_t type = inode->attr.mode & S_IFMT;
    inode->attr.ctime = clock_wall();
    if (is_directory(inode))
        inode->attr.parent = place->dir->attr.ino;
    fs_unlock(fs);
    int result =
        store_entry_set(fs->store, place->dir->attr.ino, place->name, inode->attr.ino, type);
    return result == 0 ? inode_store(fs, inode) : result;
}

static int apply(struct fs *fs, const struct place *from, const struct place *to, bool exchange)
{
    int result = put_at(fs, from->inode, to);
    if (result == 0 && exchange)
        result = put_at(fs, to->inode, from);
    else if (result == 0)
        result = store_entry_remove(fs->store, from->dir->attr.ino, from->name);
    if (result == 0 && to->inode && !exchange)
        result = link_dropped(fs, to->inode);

    int left = (exchange && is_directory(to->inode)) - is_directory(from->inode);
    int arrived = is_directory(from->inode) - is_directory(to->inode);
    if (result == 0 && from->dir == to->dir)
        return directory_changed(fs, to->dir, left + arrived);
    if (result == 0)
        result = directory_changed(fs, from->dir, left);
    return result == 0 ? directory_changed(fs, to->dir, arrived) : result;
}

static int resolve(struct fs *fs, struct place *from, struct place *to)
{
    int result = name_get(fs, from->dir, from->name, &from->inode);
    if (result != 0)
        return result;
    result = name_get(fs, to->dir, to->name, &to->inode);
    return result == -ENOENT ? 0 : result;
}

/* Programs replace a file by renaming without fsync. As on ext4, its data then goes first. */
static void write_replacement(struct fs *fs, struct inode *inode)
{
    fs_lock(fs);
    bool unwritten =
        inode->content && (inode->content->cached.dirty.count || inode->content->size_held);
    fs_unlock(fs);
    if (!unwritten)
        return;
    store_unlock(fs->store);
    writeback_file(fs, inode, true);
    store_lock(fs->store);
}

/* With `prepare`, a rename that replaces returns -EAGAIN, having written the replacement. */
static int attempt(struct fs *fs, struct place from, struct place to, unsigned flags, bool prepare)
{
    int result = fs_hold(fs);
    if (result != 0)
        return result;
    result = resolve(fs, &from, &to);
    if (result == 0)
        result = check(fs, &from, &to, flags);
    if (result == 0 && from.left)
        result = store_check_room(fs->store, 0);
    struct inode *whiteout = NULL;
    if (result == 0 && from.inode != to.inode) {
        if (prepare && to.inode) {
            write_replacement(fs, from.inode);
            if (flags & RENAME_EXCHANGE)
                write_replacement(fs, to.inode);
            result = -EAGAIN;
        } else {
            result = apply(fs, &from, &to, flags & RENAME_EXCHANGE);
            if (result == 0 && from.left)
                result = name_make(fs, from.dir, from.name, from.left, &whiteout);
            fs_finish_hold(fs, result);
        }
    }
    store_unlock(fs->store);
    inode_put(fs, from.inode, 1);
    inode_put(fs, to.inode, 1);
    inode_put(fs, whiteout, 1);
    return result;
}

int fs_rename_leaving(struct fs *fs, uint64_t dir, const char *name, uint64_t new_dir,
                      const char *new_name, unsigned flags, const struct fs_node *left)
{
    if (flags != 0 && flags != RENAME_NOREPLACE && (flags != RENAME_EXCHANGE || left))
        return -EINVAL;
    struct place from = {inode_find(fs, dir), name, NULL, left};
    struct place to = {inode_find(fs, new_dir), new_name, NULL, NULL};
    if (!from.dir || !to.dir)
        return -ESTALE;
    enum room_turn turn = ROOM_NO_TURN;
    int result;
    do {
        result = attempt(fs, from, to, flags, true);
        if (result == -EAGAIN)
            result = attempt(fs, from, to, flags, false);
    } while (fs_retry_for_room(fs, result, &turn));
    return result;
}

int fs_rename(struct fs *fs, uint64_t dir, const char *name, uint64_t new_dir, const char *new_name,
              unsigned flags)
{
    return fs_rename_leaving(fs, dir, name, new_dir, new_name, flags, NULL);
}
