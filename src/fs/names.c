/* Looking up, making, listing and removing names. */
#include "fs/names.h"

#include "base/clock.h"
#include "fs/internal.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

#define LINKS_MAX 65000

/* The listing's first two entries; the store's cookies are above them. */
enum {
    COOKIE_DOT = 1,
    COOKIE_DOT_DOT = 2,
};

int name_check(const char *name)
{
    if (strlen(name) > STORE_NAME_MAX)
        return -ENAMETOOLONG;
    bool special = !*name || strchr(name, '/') || strcmp(name, ".") == 0 || strcmp(name, "..") == 0;
    return special ? -EINVAL : 0;
}

static int name_find(struct fs *fs, const struct inode *dir, const char *name, uint64_t *ino)
{
    if (!dir)
        return -ESTALE;
    if (!dir->attr.parent)
        return -ENOTDIR;
    int result = name_check(name);
    return result == 0 ? store_entry_find(fs->store, dir->attr.ino, name, ino) : result;
}

/* Adds a reference to what a name points to. */
int name_get(struct fs *fs, const struct inode *dir, const char *name, struct inode **inode)
{
    uint64_t ino;
    int result = name_find(fs, dir, name, &ino);
    return result == 0 ? inode_get(fs, ino, inode) : result;
}

static int name_check_free(struct fs *fs, const struct inode *dir, const char *name)
{
    uint64_t ino;
    int result = name_find(fs, dir, name, &ino);
    if (result == -ENOENT)
        return dir->attr.nlink ? 0 : -ENOENT;
    return result == 0 ? -EEXIST : result;
}

static bool note_entry(void *context, const struct store_entry *entry)
{
    (void)entry;
    *(int *)context = -ENOTEMPTY;
    return false;
}

int directory_check_empty(struct fs *fs, const struct inode *dir)
{
    int verdict = 0;
    int result = store_entry_list(fs->store, dir->attr.ino, 0, note_entry, &verdict);
    return result != 0 ? result : verdict;
}

int directory_changed(struct fs *fs, struct inode *dir, int subdirectories)
{
    fs_lock(fs);
    dir->attr.mtime = dir->attr.ctime = clock_wall();
    dir->attr.nlink += (uint32_t)subdirectories;
    fs_unlock(fs);
    return inode_store(fs, dir);
}

static int change_links(struct fs *fs, struct inode *inode, uint32_t nlink)
{
    fs_lock(fs);
    inode->attr.ctime = clock_wall();
    inode_set_links(fs, inode, nlink);
    fs_unlock(fs);
    return inode_store(fs, inode);
}

int link_dropped(struct fs *fs, struct inode *inode)
{
    return change_links(fs, inode, inode->attr.parent ? 0 : inode->attr.nlink - 1);
}

/* Ends a hold. On success the reference goes to the caller, with the inode's attributes. */
static int hand_over(struct fs *fs, int result, struct inode *inode, struct fs_entry *entry)
{
    store_unlock(fs->store);
    if (result == 0)
        inode_stat(fs, inode, &entry->stat);
    else
        inode_put(fs, inode, 1);
    return result;
}

int fs_lookup(struct fs *fs, uint64_t dir, const char *name, struct fs_entry *entry)
{
    struct inode *inode = NULL;
    store_lock(fs->store);
    int result = name_get(fs, inode_find(fs, dir), name, &inode);
    return hand_over(fs, result, inode, entry);
}

static struct store_inode new_row(struct fs *fs, const struct inode *dir,
                                  const struct fs_node *node, bool named)
{
    struct timespec now = clock_wall();
    struct store_inode row = {.mode = node->mode,
                              .uid = node->uid,
                              .gid = node->gid,
                              .nlink = named,
                              .atime = now,
                              .mtime = now,
                              .ctime = now};
    if (S_ISDIR(node->mode)) {
        row.nlink = 2;
        row.size = BLOCK_BYTES;
        row.parent = dir->attr.ino;
    } else if (S_ISLNK(node->mode)) {
        row.size = strlen(node->target);
    } else if (S_ISCHR(node->mode) || S_ISBLK(node->mode)) {
        row.rdev = node->rdev;
    }
    fs_lock(fs);
    if (dir->attr.mode & S_ISGID) {
        row.gid = dir->attr.gid;
        row.mode |= S_ISDIR(node->mode) ? S_ISGID : 0;
    }
    fs_unlock(fs);
    return row;
}

static int add_name(struct fs *fs, struct inode *dir, const char *name, uint64_t ino, uint32_t mode)
{
    int result = store_entry_set(fs->store, dir->attr.ino, name, ino, mode & S_IFMT);
    return result == 0 ? directory_changed(fs, dir, S_ISDIR(mode)) : result;
}

int name_make(struct fs *fs, struct inode *dir, const char *name, const struct fs_node *node,
              struct inode **inode)
{
    struct store_inode row = new_row(fs, dir, node, name != NULL);
    struct inheritance inheritance = {0};
    int result = xattr_inherit(fs, dir, node, &row.mode, &inheritance);
    if (result == 0 && inheritance.acl_size)
        result = store_check_room(fs->store, 2 * (size_t)inheritance.acl_size);
    if (result == 0) {
        result = store_inode_create(fs->store, &row, S_ISLNK(row.mode) ? node->target : NULL);
        if (result == 0)
            result = inode_adopt(fs, &row, inode);
        if (result == 0)
            result = xattr_bequeath(fs, *inode, &inheritance);
        if (result == 0 && name)
            result = add_name(fs, dir, name, row.ino, row.mode);
        fs_finish_hold(fs, result);
    }
    free(inheritance.default_acl);
    free(inheritance.access_acl);
    return result;
}

int fs_make(struct fs *fs, uint64_t dir, const char *name, const struct fs_node *node,
            struct fs_entry *entry)
{
    size_t target = S_ISLNK(node->mode) ? strlen(node->target) : 0;
    if (target > STORE_TARGET_MAX)
        return -ENAMETOOLONG;
    struct inode *parent = inode_find(fs, dir), *inode = NULL;
    if (!parent)
        return -ESTALE;
    int result = fs_hold_with_room(fs, target);
    if (result != 0)
        return result;
    if (name)
        result = name_check_free(fs, parent, name);
    if (result == 0)
        result = name_make(fs, parent, name, node, &inode);
    return hand_over(fs, result, inode, entry);
}

int fs_link(struct fs *fs, uint64_t ino, uint64_t dir, const char *name, struct fs_entry *entry)
{
    struct inode *parent = inode_find(fs, dir), *inode = inode_find(fs, ino);
    if (!parent || !inode)
        return -ESTALE;
    fs_lock(fs);
    uint32_t mode = inode->attr.mode;
    bool nameless = !inode->attr.nlink && inode->content;
    fs_unlock(fs);
    if (S_ISDIR(mode))
        return -EPERM;
    /* A file made without a name gets one when it is complete: a crash must not show less. */
    if (nameless)
        writeback_file(fs, inode, true);

    int result = fs_hold_with_room(fs, 0);
    if (result != 0)
        return result;
    result = inode_get(fs, ino, &inode);
    if (result == 0)
        result = inode->attr.nlink >= LINKS_MAX ? -EMLINK : name_check_free(fs, parent, name);
    if (result == 0) {
        result = add_name(fs, parent, name, ino, mode);
        if (result == 0)
            result = change_links(fs, inode, inode->attr.nlink + 1);
        fs_finish_hold(fs, result);
    }
    return hand_over(fs, result, inode, entry);
}

static int remove_name(struct fs *fs, uint64_t dir, const char *name, bool directory)
{
    int result = fs_hold(fs);
    if (result != 0)
        return result;
    struct inode *parent = inode_find(fs, dir), *inode = NULL;
    result = name_get(fs, parent, name, &inode);
    if (result == 0 && directory)
        result = inode->attr.parent ? directory_check_empty(fs, inode) : -ENOTDIR;
    else if (result == 0 && inode->attr.parent)
        result = -EISDIR;
    if (result == 0) {
        result = store_entry_remove(fs->store, dir, name);
        if (result == 0)
            result = link_dropped(fs, inode);
        if (result == 0)
            result = directory_changed(fs, parent, directory ? -1 : 0);
        fs_finish_hold(fs, result);
    }
    store_unlock(fs->store);
    inode_put(fs, inode, 1);
    return result;
}

int fs_unlink(struct fs *fs, uint64_t dir, const char *name)
{
    return remove_name(fs, dir, name, false);
}

int fs_rmdir(struct fs *fs, uint64_t dir, const char *name)
{
    return remove_name(fs, dir, name, true);
}

int fs_readlink(struct fs *fs, uint64_t ino, char *target)
{
    store_lock(fs->store);
    int result = store_inode_target(fs->store, ino, target);
    store_unlock(fs->store);
    return result;
}

struct listing {
    struct fs *fs;
    bool plus;
    fs_visit *visit;
    void *context;
    struct inode *refused; /* referenced for an entry that did not fit */
};

static bool list_entry(void *context, const struct store_entry *entry)
{
    struct listing *listing = context;
    struct stat stat = {.st_ino = entry->ino, .st_mode = entry->type};
    struct inode *inode = NULL;
    /* An inode that cannot be read is still listed; looking it up then gives the error. */
    bool referenced = listing->plus && inode_get(listing->fs, entry->ino, &inode) == 0;
    if (referenced)
        inode_stat(listing->fs, inode, &stat);
    if (listing->visit(listing->context, entry->name, &stat, referenced, entry->cookie))
        return true;
    listing->refused = referenced ? inode : NULL;
    return false;
}

uint64_t fs_list_horizon(struct fs *fs)
{
    store_lock(fs->store);
    uint64_t horizon = store_entry_next_cookie(fs->store);
    store_unlock(fs->store);
    return horizon;
}

int fs_list(struct fs *fs, uint64_t dir, uint64_t cookie, bool plus, fs_visit *visit, void *context)
{
    struct inode *inode = inode_find(fs, dir);
    if (!inode)
        return -ESTALE;
    struct listing listing = {fs, plus, visit, context, NULL};
    store_lock(fs->store);
    struct stat self = {.st_ino = dir, .st_mode = S_IFDIR};
    struct stat parent = {.st_ino = inode->attr.parent, .st_mode = S_IFDIR};
    int result = 0;
    if ((cookie >= COOKIE_DOT || visit(context, ".", &self, false, COOKIE_DOT)) &&
        (cookie >= COOKIE_DOT_DOT || visit(context, "..", &parent, false, COOKIE_DOT_DOT)))
        result = store_entry_list(fs->store, dir, cookie, list_entry, &listing);
    store_unlock(fs->store);
    inode_put(fs, listing.refused, 1);

    fs_lock(fs);
    inode_accessed(fs, inode);
    fs_unlock(fs);
    return result;
}
