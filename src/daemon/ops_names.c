/* The FUSE operations on names and directories. */
#include "daemon/internal.h"
#include "fs/names.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

static void reply_entry(fuse_req_t request, int result, const struct fs_entry *entry)
{
    if (result != 0) {
        fuse_reply_err(request, -result);
        return;
    }
    struct fs *fs = fs_of(request);
    struct fuse_entry_param reply = ops_entry(&entry->stat);
    /* A reply that the kernel did not take will never be forgotten by it. */
    if (fuse_reply_entry(request, &reply) != 0)
        fs_forget(fs, reply.ino, 1);
}

static void op_lookup(fuse_req_t request, fuse_ino_t dir, const char *name)
{
    struct fs_entry entry;
    int result = fs_lookup(fs_of(request), dir, name, &entry);
    if (result == -ENOENT)
        fuse_reply_entry(request,
                         &(struct fuse_entry_param){.entry_timeout = KERNEL_CACHE_SECONDS});
    else
        reply_entry(request, result, &entry);
}

static void op_forget(fuse_req_t request, fuse_ino_t ino, uint64_t references)
{
    fs_forget(fs_of(request), ino, references);
    fuse_reply_none(request);
}

static void op_forget_multi(fuse_req_t request, size_t count, struct fuse_forget_data *inodes)
{
    for (size_t i = 0; i < count; i++)
        fs_forget(fs_of(request), inodes[i].ino, inodes[i].nlookup);
    fuse_reply_none(request);
}

static void make(fuse_req_t request, fuse_ino_t dir, const char *name, const struct fs_node *node)
{
    struct fs_entry entry;
    int result = fs_make(fs_of(request), dir, name, node, &entry);
    reply_entry(request, ops_name_changed(request, result), &entry);
}

static void op_mknod(fuse_req_t request, fuse_ino_t dir, const char *name, mode_t mode, dev_t rdev)
{
    struct fs_node node = ops_node(request, mode);
    node.rdev = rdev;
    make(request, dir, name, &node);
}

static void op_mkdir(fuse_req_t request, fuse_ino_t dir, const char *name, mode_t mode)
{
    struct fs_node node = ops_node(request, S_IFDIR | (mode & ALLPERMS));
    make(request, dir, name, &node);
}

static void op_symlink(fuse_req_t request, const char *target, fuse_ino_t dir, const char *name)
{
    struct fs_node node = ops_node(request, S_IFLNK | ACCESSPERMS);
    node.target = target;
    make(request, dir, name, &node);
}

static void op_link(fuse_req_t request, fuse_ino_t ino, fuse_ino_t dir, const char *name)
{
    struct fs_entry entry;
    int result = fs_link(fs_of(request), ino, dir, name, &entry);
    reply_entry(request, ops_name_changed(request, result), &entry);
}

static void op_unlink(fuse_req_t request, fuse_ino_t dir, const char *name)
{
    fuse_reply_err(request, -ops_name_changed(request, fs_unlink(fs_of(request), dir, name)));
}

static void op_rmdir(fuse_req_t request, fuse_ino_t dir, const char *name)
{
    fuse_reply_err(request, -ops_name_changed(request, fs_rmdir(fs_of(request), dir, name)));
}

static void op_rename(fuse_req_t request, fuse_ino_t dir, const char *name, fuse_ino_t new_dir,
                      const char *new_name, unsigned flags)
{
    struct fs_node whiteout = ops_node(request, S_IFCHR);
    int result =
        fs_rename_leaving(fs_of(request), dir, name, new_dir, new_name, flags & ~RENAME_WHITEOUT,
                          flags & RENAME_WHITEOUT ? &whiteout : NULL);
    fuse_reply_err(request, -ops_name_changed(request, result));
}

static void op_readlink(fuse_req_t request, fuse_ino_t ino)
{
    char target[PATH_MAX];
    int result = fs_readlink(fs_of(request), ino, target);
    if (result >= 0)
        fuse_reply_readlink(request, target);
    else
        fuse_reply_err(request, -result);
}

/* An open directory. The kernel sends one request at a time for it. */
struct listing {
    struct list link;
    _Atomic uint64_t horizon; /* 0 until it is first read */
};

static struct listing *listing_of(const struct fuse_file_info *info)
{
    return (struct listing *)(uintptr_t)info->fh; // NOLINT(performance-no-int-to-ptr): a handle
}

static void release_listing(struct daemon *daemon, struct listing *listing)
{
    pthread_mutex_lock(&daemon->listings_lock);
    list_remove(&listing->link);
    pthread_mutex_unlock(&daemon->listings_lock);
    free(listing);
}

/* Call once the workers have stopped. */
void ops_release_listings(struct daemon *daemon)
{
    while (!list_empty(&daemon->listings))
        free(container_of(list_pop(&daemon->listings), struct listing, link));
}

static void op_opendir(fuse_req_t request, fuse_ino_t dir, struct fuse_file_info *info)
{
    (void)dir;
    struct daemon *daemon = daemon_of(request);
    struct listing *listing = calloc(1, sizeof(*listing));
    if (!listing) {
        fuse_reply_err(request, ENOMEM);
        return;
    }
    pthread_mutex_lock(&daemon->listings_lock);
    list_append(&daemon->listings, &listing->link);
    pthread_mutex_unlock(&daemon->listings_lock);
    info->fh = (uintptr_t)listing;
    if (fuse_reply_open(request, info) != 0)
        release_listing(daemon, listing);
}

static void op_releasedir(fuse_req_t request, fuse_ino_t dir, struct fuse_file_info *info)
{
    (void)dir;
    release_listing(daemon_of(request), listing_of(info));
    fuse_reply_err(request, 0);
}

struct directory_reply {
    fuse_req_t request;
    uint64_t horizon;
    bool plus;
    char *bytes;
    size_t size, used;
};

static bool add_entry(void *context, const char *name, const struct stat *stat, bool referenced,
                      uint64_t cookie)
{
    struct directory_reply *reply = context;
    if (cookie >= reply->horizon)
        return false;
    char *at = reply->bytes + reply->used;
    size_t room = reply->size - reply->used, needed;
    if (reply->plus) {
        /* Without a node number, the kernel takes the name and no reference. */
        struct fuse_entry_param entry = ops_entry(stat);
        entry.ino = referenced ? entry.ino : 0;
        needed = fuse_add_direntry_plus(reply->request, at, room, name, &entry, (off_t)cookie);
    } else {
        needed = fuse_add_direntry(reply->request, at, room, name, stat, (off_t)cookie);
    }
    if (needed <= room)
        reply->used += needed;
    return needed <= room;
}

static void list(fuse_req_t request, fuse_ino_t dir, struct listing *listing, size_t size,
                 off_t cookie, bool plus)
{
    if (cookie == 0 || !listing->horizon)
        listing->horizon = fs_list_horizon(fs_of(request));
    struct directory_reply reply = {request, listing->horizon, plus, malloc(size), size, 0};
    int result = reply.bytes
                     ? fs_list(fs_of(request), dir, (uint64_t)cookie, plus, add_entry, &reply)
                     : -ENOMEM;
    /* Entries already taken hold references; the next call meets the error again. */
    if (result == 0 || reply.used)
        fuse_reply_buf(request, reply.bytes, reply.used);
    else
        fuse_reply_err(request, -result);
    free(reply.bytes);
}

static void op_readdir(fuse_req_t request, fuse_ino_t dir, size_t size, off_t cookie,
                       struct fuse_file_info *info)
{
    list(request, dir, listing_of(info), size, cookie, false);
}

static void op_readdirplus(fuse_req_t request, fuse_ino_t dir, size_t size, off_t cookie,
                           struct fuse_file_info *info)
{
    list(request, dir, listing_of(info), size, cookie, true);
}

static void op_fsyncdir(fuse_req_t request, fuse_ino_t dir, int data_only,
                        struct fuse_file_info *info)
{
    (void)dir, (void)data_only, (void)info;
    fuse_reply_err(request, -fs_commit(fs_of(request)));
}

void ops_fill_names(struct fuse_lowlevel_ops *ops)
{
    ops->lookup = op_lookup;
    ops->forget = op_forget;
    ops->forget_multi = op_forget_multi;
    ops->mknod = op_mknod;
    ops->mkdir = op_mkdir;
    ops->symlink = op_symlink;
    ops->link = op_link;
    ops->unlink = op_unlink;
    ops->rmdir = op_rmdir;
    ops->rename = op_rename;
    ops->readlink = op_readlink;
    ops->opendir = op_opendir;
    ops->releasedir = op_releasedir;
    ops->readdir = op_readdir;
    ops->readdirplus = op_readdirplus;
    ops->fsyncdir = op_fsyncdir;
}
