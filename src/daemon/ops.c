/* The FUSE operations on the whole filesystem and on attributes, and what all the others share. */
#include "daemon/internal.h"
#include "fs/sharing.h"

#include <errno.h>
#include <stdlib.h>

struct fuse_entry_param ops_entry(const struct stat *stat)
{
    return (struct fuse_entry_param){.ino = stat->st_ino,
                                     .attr = *stat,
                                     .attr_timeout = KERNEL_CACHE_SECONDS,
                                     .entry_timeout = KERNEL_CACHE_SECONDS};
}

struct fs_node ops_node(fuse_req_t request, mode_t mode)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    return (struct fs_node){
        .mode = mode, .umask = caller->umask, .uid = caller->uid, .gid = caller->gid};
}

/* Passes on the result of a change to a directory, which `sync` and `dirsync` make durable. */
int ops_name_changed(fuse_req_t request, int result)
{
    const struct options *options = &daemon_of(request)->options;
    return result == 0 && (options->sync || options->dirsync) ? fs_commit(fs_of(request)) : result;
}

/* The same for a change to attributes, which only `sync` makes durable. */
int ops_attr_changed(fuse_req_t request, int result)
{
    return result == 0 && daemon_of(request)->options.sync ? fs_commit(fs_of(request)) : result;
}

/* False if the inode is setgid and the caller is neither root nor in its group. */
bool ops_may_keep_setgid(fuse_req_t request, fuse_ino_t ino)
{
    const struct fuse_ctx *caller = fuse_req_ctx(request);
    struct stat stat;
    if (caller->uid == 0 || fs_getattr(fs_of(request), ino, &stat) != 0 ||
        !(stat.st_mode & S_ISGID) || caller->gid == stat.st_gid)
        return true;
    gid_t *groups = calloc(NGROUPS_MAX, sizeof(gid_t));
    int count = groups ? fuse_req_getgroups(request, NGROUPS_MAX, groups) : 0;
    bool member = false;
    for (int i = 0; i < count && i < NGROUPS_MAX; i++)
        member |= groups[i] == stat.st_gid;
    free(groups);
    return member;
}

/* The bits of its mode that a file loses when this caller, if unprivileged, changes its data. */
mode_t ops_privileges_lost(fuse_req_t request, fuse_ino_t ino)
{
    struct stat stat;
    if (fs_getattr(fs_of(request), ino, &stat) != 0)
        return 0;
    return S_ISUID | ((stat.st_mode & S_IXGRP) || !ops_may_keep_setgid(request, ino) ? S_ISGID : 0);
}

static void op_init(void *daemon, struct fuse_conn_info *connection)
{
    (void)daemon;
    /*
     * Left out on purpose: the kernel then clears setuid and truncates through SETATTR, keeps file
     * locks itself, and does not ask for attributes before each read.
     */
    unsigned wanted = FUSE_CAP_ASYNC_READ | FUSE_CAP_ASYNC_DIO | FUSE_CAP_IOCTL_DIR |
                      FUSE_CAP_READDIRPLUS | FUSE_CAP_READDIRPLUS_AUTO | FUSE_CAP_POSIX_ACL |
                      FUSE_CAP_DONT_MASK | FUSE_CAP_CACHE_SYMLINKS | FUSE_CAP_PARALLEL_DIROPS;
#ifdef FUSE_CAP_DIRECT_IO_ALLOW_MMAP
    connection->want_ext = connection->capable_ext & (wanted | FUSE_CAP_DIRECT_IO_ALLOW_MMAP);
    connection->want = (unsigned)connection->want_ext;
#else
    connection->want = connection->capable & wanted;
#endif
    connection->max_write = MIB;
    connection->max_background = BACKGROUND_REQUESTS;
    connection->time_gran = 1;
}

static void op_statfs(fuse_req_t request, fuse_ino_t ino)
{
    (void)ino;
    struct statvfs usage;
    fs_statfs(fs_of(request), &usage);
    fuse_reply_statfs(request, &usage);
}

static void reply_attr(fuse_req_t request, int result, const struct stat *stat)
{
    if (result == 0)
        fuse_reply_attr(request, stat, KERNEL_CACHE_SECONDS);
    else
        fuse_reply_err(request, -result);
}

static void op_getattr(fuse_req_t request, fuse_ino_t ino, struct fuse_file_info *info)
{
    (void)info;
    struct stat stat;
    reply_attr(request, fs_getattr(fs_of(request), ino, &stat), &stat);
}

struct attr_change {
    struct notice notice;
    fuse_req_t request;
    unsigned fields;
    struct stat stat;
};

static void apply_change(struct attr_change *change)
{
    int result =
        fs_setattr(fs_of(change->request), change->notice.ino, change->fields, &change->stat);
    reply_attr(change->request, ops_attr_changed(change->request, result), &change->stat);
}

static void apply_deferred_change(struct notice *notice)
{
    struct attr_change *change = container_of(notice, struct attr_change, notice);
    apply_change(change);
    free(change);
}

/*
 * A write, truncation or chown from outside a file's group clears setgid. The kernel does that only
 * for a file which the group may execute; for another it sends this request without the bit's loss.
 */
static void clear_foreign_setgid(struct attr_change *change)
{
    struct stat old;
    bool times_alone = change->fields && !(change->fields & ~(FS_SET_ATIME | FS_SET_MTIME));
    if (times_alone || fs_getattr(fs_of(change->request), change->notice.ino, &old) != 0 ||
        S_ISDIR(old.st_mode) || !(old.st_mode & S_ISGID))
        return;
    mode_t mode = change->fields & FS_SET_MODE ? change->stat.st_mode : old.st_mode;
    /* Any other new mode is a chmod, which the kernel has judged. */
    if ((mode | S_ISUID) != (old.st_mode | S_ISUID) ||
        ops_may_keep_setgid(change->request, change->notice.ino))
        return;
    change->fields |= FS_SET_MODE;
    change->stat.st_mode = mode & ~(mode_t)S_ISGID;
}

static void op_setattr(fuse_req_t request, fuse_ino_t ino, struct stat *stat, int set,
                       struct fuse_file_info *info)
{
    (void)info;
    struct attr_change change = {
        .notice = {.ino = ino, .then = apply_deferred_change},
        .request = request,
        .fields = (set & FUSE_SET_ATTR_MODE ? FS_SET_MODE : 0) |
                  (set & FUSE_SET_ATTR_UID ? FS_SET_UID : 0) |
                  (set & FUSE_SET_ATTR_GID ? FS_SET_GID : 0) |
                  (set & FUSE_SET_ATTR_SIZE ? FS_SET_SIZE : 0) |
                  (set & FUSE_SET_ATTR_ATIME ? FS_SET_ATIME : 0) |
                  (set & FUSE_SET_ATTR_MTIME ? FS_SET_MTIME : 0),
        .stat = *stat,
    };
    if (set & FUSE_SET_ATTR_ATIME_NOW)
        change.stat.st_atim.tv_nsec = UTIME_NOW;
    if (set & FUSE_SET_ATTR_MTIME_NOW)
        change.stat.st_mtim.tv_nsec = UTIME_NOW;
    clear_foreign_setgid(&change);

    /*
     * Stores through a mapping reach us late, and would overwrite a time set by hand, so they are
     * flushed first. Not during a truncation, when the kernel holds its write-back.
     */
    bool by_hand = (set & (FUSE_SET_ATTR_MTIME | FUSE_SET_ATTR_MTIME_NOW | FUSE_SET_ATTR_SIZE)) ==
                   FUSE_SET_ATTR_MTIME;
    struct attr_change *deferred =
        by_hand && fs_may_be_mapped(fs_of(request), ino) ? malloc(sizeof(*deferred)) : NULL;
    if (deferred) {
        *deferred = change;
        notifier_post(daemon_of(request)->notifier, &deferred->notice);
    } else {
        apply_change(&change);
    }
}

void ops_fill(struct fuse_lowlevel_ops *ops)
{
    *ops = (struct fuse_lowlevel_ops){
        .init = op_init, .statfs = op_statfs, .getattr = op_getattr, .setattr = op_setattr};
    ops_fill_names(ops);
    ops_fill_files(ops);
    ops_fill_control(ops);
}
