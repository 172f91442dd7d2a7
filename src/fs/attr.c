/* Getting and setting an inode's attributes. */
#include "base/clock.h"
#include "fs/internal.h"

#include <errno.h>

int fs_getattr(struct fs *fs, uint64_t ino, struct stat *stat)
{
    struct inode *inode = inode_find(fs, ino);
    if (!inode)
        return -ESTALE;
    inode_stat(fs, inode, stat);
    return 0;
}

static struct timespec time_or(struct timespec time, struct timespec now)
{
    return time.tv_nsec == UTIME_NOW ? now : time;
}

static int set_fields(struct fs *fs, struct inode *inode, unsigned fields, const struct stat *stat)
{
    int result = fields & FS_SET_MODE ? xattr_follow_mode(fs, inode, stat->st_mode) : 0;
    if (result != 0)
        return result;
    struct store_inode *attr = &inode->attr;
    fs_lock(fs);
    attr->ctime = clock_wall();
    if (fields & FS_SET_MODE)
        attr->mode = (attr->mode & S_IFMT) | (stat->st_mode & ALLPERMS);
    if (fields & FS_SET_UID)
        attr->uid = stat->st_uid;
    if (fields & FS_SET_GID)
        attr->gid = stat->st_gid;
    if (fields & FS_SET_ATIME)
        attr->atime = time_or(stat->st_atim, attr->ctime);
    if (fields & FS_SET_MTIME)
        attr->mtime = time_or(stat->st_mtim, attr->ctime);
    fs_unlock(fs);
    return fs_finish_hold(fs, inode_store(fs, inode));
}

int fs_setattr(struct fs *fs, uint64_t ino, unsigned fields, struct stat *stat)
{
    struct inode *inode = inode_find(fs, ino);
    if (!inode)
        return -ESTALE;
    int result = 0;
    if (fields & FS_SET_SIZE)
        result = stat->st_size < 0 ? -EINVAL : blocks_truncate(fs, inode, (uint64_t)stat->st_size);
    if (result == 0 && fields != FS_SET_SIZE && (result = fs_hold(fs)) == 0) {
        result = set_fields(fs, inode, fields, stat);
        store_unlock(fs->store);
    }
    inode_stat(fs, inode, stat);
    return result;
}

static int drop_privileges(struct fs *fs, struct inode *inode, mode_t bits)
{
    fs_lock(fs);
    bits &= inode->attr.mode;
    bool needed = bits || !inode->unprivileged;
    fs_unlock(fs);
    if (!needed)
        return 0;

    int result = fs_hold(fs);
    if (result != 0)
        return result;
    result = xattr_drop_capabilities(fs, inode);
    if (result == 0 && bits) {
        fs_lock(fs);
        inode->attr.mode &= ~bits;
        fs_unlock(fs);
        result = inode_store(fs, inode);
    }
    store_unlock(fs->store);
    return result == 0 ? bits != 0 : result;
}

int fs_drop_privileges(struct fs *fs, struct fs_file *file, mode_t bits)
{
    return drop_privileges(fs, file->inode, bits);
}

int fs_drop_privileges_of(struct fs *fs, uint64_t ino, mode_t bits)
{
    struct inode *inode = inode_find(fs, ino);
    return inode ? drop_privileges(fs, inode, bits) : -ESTALE;
}
