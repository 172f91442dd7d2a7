/* Open files: their mode, and the tokens that let clients read them. See fs/sharing.h. */
#include "fs/file.h"

#include "fs/internal.h"
#include "fs/sharing.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <sys/random.h>

bool content_readable_in_process(const struct content *content)
{
    return !(content->opens_read_write && content->kernel_pages);
}

void content_publish(struct inode *inode)
{
    struct content *content = inode->content;
    cache_change_end(&content->cached, inode->attr.size, content_readable_in_process(content));
}

static void republish(struct inode *inode)
{
    cache_change_begin(&inode->content->cached);
    content_publish(inode);
}

static enum cache_choice cache_choice(struct fs *fs, struct inode *inode)
{
    store_lock(fs->store);
    enum cache_choice choice = xattr_cache_choice(fs, inode);
    store_unlock(fs->store);
    return choice;
}

static bool suits_arena(enum cache_choice choice, const struct inode *inode)
{
    return choice == CHOICE_AUTO ? inode->attr.size >= FS_DIRECT_SIZE : choice == CHOICE_FINE;
}

static bool is_direct(enum cache_choice choice, const struct inode *inode)
{
    const struct content *content = inode->content;
    return content && content->opens > content->opens_filling ? content->direct
                                                              : suits_arena(choice, inode);
}

bool file_would_be_direct(struct fs *fs, struct inode *inode)
{
    enum cache_choice choice = cache_choice(fs, inode);
    fs_lock(fs);
    bool direct = is_direct(choice, inode);
    fs_unlock(fs);
    return direct;
}

int fs_open(struct fs *fs, uint64_t ino, int flags, struct fs_file **opened)
{
    struct inode *inode = inode_find(fs, ino);
    if (!inode)
        return -ESTALE;
    if ((flags & O_ACCMODE) != O_RDONLY && fs_read_only(fs))
        return -EROFS;
    int result = inode_load_content(fs, inode);
    if (result != 0)
        return result;
    struct fs_file *file = malloc(sizeof(*file));
    if (!file)
        return -ENOMEM;
    enum cache_choice choice = cache_choice(fs, inode);

    fs_lock(fs);
    struct content *content = inode->content;
    bool direct = is_direct(choice, inode);
    /* A new file may be about to become huge, and a copy of it in the kernel's cache is no use. */
    bool filling = !direct && choice == CHOICE_AUTO && (flags & O_ACCMODE) == O_WRONLY &&
                   !content->opens && !inode->attr.size;
    *file = (struct fs_file){.inode = inode,
                             .flags = flags,
                             .direct = direct || filling,
                             .filling = filling,
                             .keeps_cache = !direct && !filling && !content->direct,
                             .write_errors_seen = content->write_errors_reported};
    /* Opening a direct file empties the kernel's cache of it. */
    if (content->opens++ == content->opens_filling)
        content->kernel_pages = !file->direct;
    content->opens_filling += filling;
    content->direct = direct;
    content->opens_read_write += (flags & O_ACCMODE) == O_RDWR;
    republish(inode);
    inode->references++;
    list_append(&fs->files, &file->link);
    fs_unlock(fs);
    *opened = file;
    return 0;
}

static uint32_t slot_of(const struct fs *fs, const struct content *content)
{
    return (uint32_t)(content->cached.shared - fs_arena(fs)->files);
}

void fs_close(struct fs *fs, struct fs_file *file)
{
    struct inode *inode = file->inode;
    struct content *content = inode->content;
    fs_lock(fs);
    list_remove(&file->link);
    content->opens_read_write -= (file->flags & O_ACCMODE) == O_RDWR;
    content->opens_filling -= file->filling;
    if (--content->opens == 0) {
        held_drop(fs, content, 0, UINT64_MAX);
        content->advice = POSIX_FADV_NORMAL;
        if (content->cached.shared)
            fs->shared[slot_of(fs, content)] = NULL;
        cache_file_unshare(fs->cache, &content->cached);
    }
    republish(inode);
    /* Programs replace a file by truncating without fsync. As on ext4, closing hurries its data. */
    bool hurry = content->replaced && content->cached.dirty.count && inode->attr.nlink;
    content->replaced &= !hurry;
    fs_unlock(fs);
    if (hurry)
        writeback_file(fs, inode, true);
    inode_put(fs, inode, 1);
    free(file);
}

int fs_fsync(struct fs *fs, struct fs_file *file, bool data_only)
{
    struct content *content = file->inode->content;
    writeback_file(fs, file->inode, !data_only);
    int result = fs_commit(fs);
    fs_lock(fs);
    if (file->write_errors_seen != content->write_errors)
        result = -EIO;
    file->write_errors_seen = content->write_errors_reported = content->write_errors;
    fs_unlock(fs);
    return result;
}

int fs_file_flags(const struct fs_file *file)
{
    return file->flags;
}

bool fs_file_direct(const struct fs_file *file)
{
    return file->direct;
}

bool fs_file_keeps_cache(const struct fs_file *file)
{
    return file->keeps_cache;
}

bool fs_file_shadowed(struct fs *fs, const struct fs_file *file)
{
    fs_lock(fs);
    bool shadowed = file->direct && file->inode->content->kernel_pages;
    fs_unlock(fs);
    return shadowed;
}

bool fs_may_be_mapped(struct fs *fs, uint64_t ino)
{
    struct inode *inode = inode_find(fs, ino);
    fs_lock(fs);
    bool mapped = inode && inode->content && !content_readable_in_process(inode->content);
    fs_unlock(fs);
    return mapped;
}

ssize_t fs_list_mapped(struct fs *fs, uint64_t **inodes)
{
    fs_lock(fs);
    size_t open = 1, count = 0;
    list_for_each (link, &fs->files)
        open++;
    *inodes = malloc(open * sizeof(**inodes));
    list_for_each (link, &fs->files) {
        const struct inode *inode = container_of(link, struct fs_file, link)->inode;
        if (*inodes && !content_readable_in_process(inode->content))
            (*inodes)[count++] = inode->attr.ino;
    }
    fs_unlock(fs);
    return *inodes ? (ssize_t)count : -ENOMEM;
}

struct fs_token fs_token(struct fs *fs, struct fs_file *file, bool fine)
{
    struct fs_token token = {0};
    uint64_t secret;
    int access = file->flags & O_ACCMODE;
    if ((access != O_RDONLY && access != O_RDWR) ||
        getrandom(&secret, sizeof(secret), 0) != sizeof(secret))
        return token;
    struct inode *inode = file->inode;
    enum cache_choice choice = fine || file->direct ? CHOICE_FINE : cache_choice(fs, inode);

    fs_lock(fs);
    struct content *content = inode->content;
    bool first = !content->cached.shared;
    if (suits_arena(choice, inode) && cache_file_share(fs->cache, &content->cached)) {
        if (first) {
            content->secret = secret | 1;
            fs->shared[slot_of(fs, content)] = inode;
            republish(inode);
        }
        token = (struct fs_token){content->secret, slot_of(fs, content),
                                  arena_load(&content->cached.shared->tenancy)};
        if (!(file->flags & O_NOATIME))
            inode_accessed(fs, inode);
    }
    fs_unlock(fs);
    return token;
}

const struct arena *fs_arena(const struct fs *fs)
{
    return cache_arena(fs->cache);
}

int fs_arena_fd(const struct fs *fs)
{
    return cache_arena_fd(fs->cache);
}

void fs_report_hits(struct fs *fs, const uint32_t *refs, size_t count)
{
    fs_lock(fs);
    cache_report_hits(fs->cache, refs, count);
    fs_unlock(fs);
}
