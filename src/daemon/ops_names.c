/* The FUSE operations on names and directories. */
#include "daemon/internal.h"

#include <errno.h>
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
    int result = fs_rename(fs_of(request), dir, name, new_dir, new_name, flags);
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

struct directory_reply {
    fuse_req_t request;
    bool plus;
    char *bytes;
    size_t size, used;
};

static bool add_entry(void *context, const char *name, const struct stat *stat, bool referenced,
                      uint64_t cookie)
{
    struct directory_reply *reply = context;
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

static void list(fuse_req_t request, fuse_ino_t dir, size_t size, off_t cookie, bool plus)
{
    struct directory_reply reply = {request, plus, malloc(size), size, 0};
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
    (void)info;
    list(request, dir, size, cookie, false);
}

static void op_readdirplus(fuse_req_t request, fuse_ino_t dir, size_t size, off_t cookie,
                           struct fuse_file_info *info)
{
    (void)info;
    list(request, dir, size, cookie, true);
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
    ops->readdir = op_readdir;
    ops->readdirplus = op_readdirplus;
    ops->fsyncdir = op_fsyncdir;
}
