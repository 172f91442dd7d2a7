/* The FUSE operations on open files. */
#include "daemon/internal.h"
#include "fs/file.h"
#include "fs/sharing.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>

static int open_file(struct fs *fs, fuse_ino_t ino, struct fuse_file_info *info)
{
    struct fs_file *file;
    int result = fs_open(fs, ino, info->flags, &file);
    if (result == 0) {
        info->fh = (uintptr_t)file;
        info->direct_io = fs_file_direct(file);
        info->keep_cache = fs_file_keeps_cache(file);
    }
    return result;
}

static void op_open(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info)
{
    struct fs *fs = fs_of(request);
    int result = open_file(fs, ino, info);
    if (result != 0)
        fuse_reply_err(request, -result);
    else if (fuse_reply_open(request, info) != 0)
        fs_close(fs, file_of(info));
}

static void op_create(fuse_req_t request, fuse_ino_t dir, const char *name, mode_t mode,
                      struct fuse_file_info *info)
{
    struct fs *fs = fs_of(request);
    struct fs_node node = ops_node(request, S_IFREG | (mode & ALLPERMS));
    struct fs_entry entry;
    int result =
        fs_make(fs, dir, (info->flags & O_TMPFILE) == O_TMPFILE ? NULL : name, &node, &entry);
    if (result != 0) {
        fuse_reply_err(request, -result);
        return;
    }
    struct fuse_entry_param reply = ops_entry(&entry.stat);
    /* The kernel takes a link from a new temporary file itself. */
    reply.attr.st_nlink = 1;
    result = ops_name_changed(request, 0);
    if (result == 0)
        result = open_file(fs, reply.ino, info);
    if (result != 0)
        fuse_reply_err(request, -result);
    else if (fuse_reply_create(request, &reply, info) != 0)
        fs_close(fs, file_of(info));
    else
        return;
    fs_forget(fs, reply.ino, 1);
}

static void op_release(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info)
{
    (void)ino;
    fs_close(fs_of(request), file_of(info));
    fuse_reply_err(request, 0);
}

struct kernel_read {
    struct fs_read read;
    fuse_req_t request;
};

static void reply_read(struct fs_read *read, ssize_t result)
{
    struct kernel_read *own = container_of(read, struct kernel_read, read);
    struct pool *replies = &daemon_of(own->request)->replies;
    if (result < 0)
        fuse_reply_err(own->request, (int)-result);
    else
        fuse_reply_buf(own->request, read->bytes, (size_t)result);
    pool_put(replies, read->buffer, read->size);
    free(own);
}

static void op_read(fuse_req_t request, fuse_ino_t ino, size_t size, off_t offset,
                    struct fuse_file_info *info)
{
    (void)ino;
    struct kernel_read *own = malloc(sizeof(*own));
    void *buffer = own ? pool_get(&daemon_of(request)->replies, size) : NULL;
    if (!buffer) {
        free(own);
        fuse_reply_err(request, ENOMEM);
        return;
    }
    /* The kernel names a lock owner in a process's own reads, and none when it fills its cache. */
    *own = (struct kernel_read){.read = {.buffer = buffer,
                                         .offset = (uint64_t)offset,
                                         .size = (uint32_t)size,
                                         .fills_kernel = info->lock_owner == 0,
                                         .borrows = true,
                                         .done = reply_read},
                                .request = request};
    fs_read_start(loop_reader(), file_of(info), &own->read);
}

/* Before a write that bypasses its cache, the kernel leaves this to us. */
static int drop_privileges(fuse_req_t request, fuse_ino_t ino, struct fs_file *file)
{
    struct daemon *daemon = daemon_of(request);
    mode_t bits = wire_write_kills_setuid() ? ops_privileges_lost(request, ino) : 0;
    int result = fs_drop_privileges(daemon->fs, file, bits);
    /* A negative offset drops only the attributes, which waits for nothing. */
    if (result > 0)
        fuse_lowlevel_notify_inval_inode(daemon->fuse, ino, -1, 0);
    return result < 0 ? result : 0;
}

struct shadowed_write {
    struct notice notice;
    fuse_req_t request; /* NULL if it has been answered */
};

static void reply_shadowed_write(struct notice *notice)
{
    struct shadowed_write *write = container_of(notice, struct shadowed_write, notice);
    if (write->request) {
        atomic_fetch_sub(&daemon_of(write->request)->held_writes, 1);
        fuse_reply_write(write->request, (size_t)notice->length);
    }
    free(write);
}

/*
 * The kernel drops a mapping's pages before a direct write, if at all, and a fault can bring the
 * old bytes back before the write lands. So they are dropped again before the writer goes on.
 *
 * Dropping a page waits for its read-ahead or write-back, which the kernel would never send if held
 * writes filled its background requests. Past a share of those, the writer goes on a moment early.
 */
static bool defer_reply(fuse_req_t request, fuse_ino_t ino, off_t offset, ssize_t written)
{
    struct shadowed_write *write = malloc(sizeof(*write));
    if (!write)
        return false;
    struct daemon *daemon = daemon_of(request);
    bool held = atomic_fetch_add(&daemon->held_writes, 1) < BACKGROUND_REQUESTS / 2;
    if (!held)
        atomic_fetch_sub(&daemon->held_writes, 1);
    *write = (struct shadowed_write){
        {.ino = ino, .offset = offset, .length = written, .then = reply_shadowed_write},
        held ? request : NULL};
    notifier_post(daemon->notifier, &write->notice);
    return held;
}

static void reply_written(fuse_req_t request, ssize_t result)
{
    if (result < 0)
        fuse_reply_err(request, (int)-result);
    else
        fuse_reply_write(request, (size_t)result);
}

/* Passes on the result of a change to a file's data, once it is as durable as `flags` ask. */
static ssize_t data_changed(fuse_req_t request, struct fs_file *file, int flags, ssize_t result)
{
    if (daemon_of(request)->options.sync)
        flags |= O_SYNC;
    if (result < 0 || !(flags & O_DSYNC))
        return result;
    int synced = fs_fsync(fs_of(request), file, (flags & O_SYNC) != O_SYNC);
    return synced != 0 ? synced : result;
}

static void op_write(fuse_req_t request, fuse_ino_t ino, const char *bytes, size_t size,
                     off_t offset, struct fuse_file_info *info)
{
    struct fs *fs = fs_of(request);
    struct fs_file *file = file_of(info);
    bool direct = !info->writepage && fs_file_direct(file);
    ssize_t result = direct ? drop_privileges(request, ino, file) : 0;
    if (result == 0)
        result = fs_pwrite(fs, file, bytes, size, (uint64_t)offset);
    /* The kernel takes any reply to the write-back of its pages for a whole one. */
    if (info->writepage && result >= 0 && (size_t)result < size)
        result = -ENOSPC;
    /* It follows a cached write with an fsync of its own, but not a direct one. */
    if (direct)
        result = data_changed(request, file, info->flags, result);
    if (result <= 0 || !direct || !fs_file_shadowed(fs, file) ||
        !defer_reply(request, ino, offset, result))
        reply_written(request, result);
}

static void op_fsync(fuse_req_t request, fuse_ino_t ino, int data_only, struct fuse_file_info *info)
{
    (void)ino;
    fuse_reply_err(request, -fs_fsync(fs_of(request), file_of(info), data_only));
}

static void op_fallocate(fuse_req_t request, fuse_ino_t ino, int mode, off_t offset, off_t length,
                         struct fuse_file_info *info)
{
    (void)ino;
    struct fs_file *file = file_of(info);
    int result = fs_fallocate(fs_of(request), file, mode, (uint64_t)offset, (uint64_t)length);
    fuse_reply_err(request, (int)-data_changed(request, file, fs_file_flags(file), result));
}

static void op_lseek(fuse_req_t request, fuse_ino_t ino, off_t offset, int whence,
                     struct fuse_file_info *info)
{
    (void)ino;
    int64_t result = fs_seek(fs_of(request), file_of(info), (uint64_t)offset, whence);
    if (result < 0)
        fuse_reply_err(request, (int)-result);
    else
        fuse_reply_lseek(request, result);
}

static void op_copy_file_range(fuse_req_t request, fuse_ino_t from_ino, off_t from_offset,
                               struct fuse_file_info *from, fuse_ino_t to_ino, off_t to_offset,
                               struct fuse_file_info *to, size_t size, int flags)
{
    (void)from_ino, (void)to_ino, (void)flags;
    struct fs_file *file = file_of(to);
    ssize_t result = fs_copy(fs_of(request), file_of(from), (uint64_t)from_offset, file,
                             (uint64_t)to_offset, size);
    reply_written(request, data_changed(request, file, fs_file_flags(file), result));
}

void ops_fill_files(struct fuse_lowlevel_ops *ops)
{
    ops->open = op_open;
    ops->create = op_create;
    ops->release = op_release;
    ops->read = op_read;
    ops->write = op_write;
    ops->fsync = op_fsync;
    ops->fallocate = op_fallocate;
    ops->lseek = op_lseek;
    ops->copy_file_range = op_copy_file_range;
}
