/* Stored extended attributes, and the three kinds that mean something to the filesystem. */
#include "base/clock.h"
#include "fs/acl.h"
#include "fs/internal.h"
#include "fs/sharing.h"

#include <ctype.h>
#include <errno.h>
#include <linux/limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>

#define CAPABILITY_XATTR "security.capability"

static const char *const CHOICES[] = {"auto", "fine", "kernel"};

static bool starts_with(const char *name, const char *prefix)
{
    return strncmp(name, prefix, strlen(prefix)) == 0;
}

struct name_list {
    char *names;
    size_t size, length;
    bool trusted;
};

static bool add_name(void *context, const char *name)
{
    struct name_list *list = context;
    if (!list->trusted && starts_with(name, "trusted."))
        return true;
    size_t length = strlen(name) + 1;
    if (list->length + length <= list->size)
        memcpy(list->names + list->length, name, length);
    list->length += length;
    return true;
}

/* The length of all the inode's names, or -errno. */
static int names_length(struct fs *fs, const struct inode *inode)
{
    struct name_list list = {.trusted = true};
    int result = store_xattr_list(fs->store, inode->attr.ino, add_name, &list);
    return result == 0 ? (int)list.length : result;
}

/* Most inodes have none, and the kernel asks for some at every write. */
static int get(struct fs *fs, struct inode *inode, const char *name, void *value, size_t size)
{
    if (inode->xattrs == XATTRS_UNKNOWN)
        inode->xattrs = names_length(fs, inode) == 0 ? XATTRS_NONE : XATTRS_SOME;
    if (inode->xattrs == XATTRS_NONE)
        return -ENODATA;
    return store_xattr_get(fs->store, inode->attr.ino, name, value, size);
}

static int put(struct fs *fs, struct inode *inode, const char *name, const void *value, size_t size)
{
    inode->xattrs = XATTRS_SOME;
    return store_xattr_set(fs->store, inode->attr.ino, name, value, size);
}

static int remove_if_present(struct fs *fs, struct inode *inode, const char *name)
{
    int result = get(fs, inode, name, NULL, 0);
    if (result >= 0)
        result = store_xattr_remove(fs->store, inode->attr.ino, name);
    return result == -ENODATA ? 0 : result;
}

/* Returns the size of an ACL that the caller frees, or 0 if there is none, or -errno. */
static int load_acl(struct fs *fs, struct inode *inode, const char *name, char **acl)
{
    int size = get(fs, inode, name, NULL, 0);
    if (size <= 0)
        return size == -ENODATA ? 0 : size;
    *acl = malloc((size_t)size);
    if (!*acl)
        return -ENOMEM;
    size = get(fs, inode, name, *acl, (size_t)size);
    return size < 0 || acl_well_formed(*acl, (size_t)size) ? size : -EUCLEAN;
}

/* Takes a choice with or without the newline or NUL that `echo` or a C string would add. */
static int parse_choice(const char *value, size_t size)
{
    while (size && (!value[size - 1] || isspace((unsigned char)value[size - 1])))
        size--;
    for (unsigned i = 0; i < ARRAY_COUNT(CHOICES); i++)
        if (size == strlen(CHOICES[i]) && strncasecmp(value, CHOICES[i], size) == 0)
            return (int)i;
    return -EINVAL;
}

static int put_choice(struct fs *fs, struct inode *inode, enum cache_choice choice)
{
    return put(fs, inode, FS_CACHE_XATTR, CHOICES[choice], strlen(CHOICES[choice]));
}

enum cache_choice xattr_cache_choice(struct fs *fs, struct inode *inode)
{
    char value[16];
    int size = get(fs, inode, FS_CACHE_XATTR, value, sizeof(value));
    int choice = size > 0 ? parse_choice(value, (size_t)size) : -1;
    return choice < 0 ? CHOICE_AUTO : (enum cache_choice)choice;
}

/* Works out a new inode's mode and attributes. The caller frees both ACLs, whatever the result. */
int xattr_inherit(struct fs *fs, struct inode *dir, const struct fs_node *node, uint32_t *mode,
                  struct inheritance *inheritance)
{
    bool whiteout = *mode == S_IFCHR && !node->rdev;
    if (S_ISLNK(*mode) || whiteout)
        return 0;
    if (S_ISREG(*mode) || S_ISDIR(*mode))
        inheritance->choice = xattr_cache_choice(fs, dir);
    int size = load_acl(fs, dir, ACL_DEFAULT_XATTR, &inheritance->default_acl);
    if (size <= 0) {
        *mode &= ~(node->umask & ACCESSPERMS);
        return size;
    }
    inheritance->acl_size = size;
    *mode &= ~ACCESSPERMS | acl_permissions(inheritance->default_acl, (size_t)size);
    if (acl_is_minimal(inheritance->default_acl, (size_t)size))
        return 0;
    inheritance->access_acl = malloc((size_t)size);
    if (!inheritance->access_acl)
        return -ENOMEM;
    memcpy(inheritance->access_acl, inheritance->default_acl, (size_t)size);
    acl_set_permissions(inheritance->access_acl, (size_t)size, *mode);
    return 0;
}

int xattr_bequeath(struct fs *fs, struct inode *inode, const struct inheritance *inheritance)
{
    size_t size = (size_t)inheritance->acl_size;
    inode->xattrs = XATTRS_NONE;
    int result =
        inheritance->choice == CHOICE_AUTO ? 0 : put_choice(fs, inode, inheritance->choice);
    if (result == 0 && inheritance->access_acl)
        result = put(fs, inode, ACL_ACCESS_XATTR, inheritance->access_acl, size);
    if (result == 0 && size && inode->attr.parent)
        result = put(fs, inode, ACL_DEFAULT_XATTR, inheritance->default_acl, size);
    return result;
}

/* Rewrites the access ACL, if there is one, for a chmod. */
int xattr_follow_mode(struct fs *fs, struct inode *inode, uint32_t mode)
{
    char *acl = NULL;
    int result = load_acl(fs, inode, ACL_ACCESS_XATTR, &acl);
    if (result > 0) {
        acl_set_permissions(acl, (size_t)result, mode);
        result = put(fs, inode, ACL_ACCESS_XATTR, acl, (size_t)result);
    }
    free(acl);
    return result;
}

int xattr_drop_capabilities(struct fs *fs, struct inode *inode)
{
    int result = remove_if_present(fs, inode, CAPABILITY_XATTR);
    fs_lock(fs);
    inode->unprivileged = result == 0;
    fs_unlock(fs);
    return result;
}

static bool is_acl(const char *name)
{
    return strcmp(name, ACL_ACCESS_XATTR) == 0 || strcmp(name, ACL_DEFAULT_XATTR) == 0;
}

/* Finds the inode, and refuses the names that ext4 would. */
static int prepare(struct fs *fs, uint64_t ino, const char *name, struct inode **inode)
{
    static const char *const spaces[] = {"user.", "trusted.", "security."};
    *inode = inode_find(fs, ino);
    if (!*inode)
        return -ESTALE;
    if (strlen(name) > XATTR_NAME_MAX)
        return -ERANGE;
    for (unsigned i = 0; i < ARRAY_COUNT(spaces); i++)
        if (starts_with(name, spaces[i]))
            return name[strlen(spaces[i])] ? 0 : -EINVAL;
    return is_acl(name) ? 0 : -EOPNOTSUPP;
}

int fs_getxattr(struct fs *fs, uint64_t ino, const char *name, void *value, size_t size)
{
    struct inode *inode;
    int result = prepare(fs, ino, name, &inode);
    if (result != 0)
        return result;
    store_lock(fs->store);
    result = get(fs, inode, name, value, size);
    store_unlock(fs->store);
    return result;
}

int fs_listxattr(struct fs *fs, uint64_t ino, bool trusted, char *names, size_t size)
{
    struct name_list list = {.size = size, .trusted = trusted};
    list.names = names;
    store_lock(fs->store);
    int result = store_xattr_list(fs->store, ino, add_name, &list);
    store_unlock(fs->store);
    if (result != 0)
        return result;
    return size && list.length > size ? -ERANGE : (int)list.length;
}

static int note_change(struct fs *fs, struct inode *inode)
{
    fs_lock(fs);
    inode->attr.ctime = clock_wall();
    inode->unprivileged = false;
    fs_unlock(fs);
    return inode_store(fs, inode);
}

static int set_access_acl(struct fs *fs, struct inode *inode, const void *acl, size_t size,
                          int flags)
{
    int result = acl_is_minimal(acl, size) ? remove_if_present(fs, inode, ACL_ACCESS_XATTR)
                                           : put(fs, inode, ACL_ACCESS_XATTR, acl, size);
    if (result != 0)
        return result;
    uint32_t cleared = ACCESSPERMS | (flags & FS_XATTR_CLEAR_SGID ? S_ISGID : 0);
    fs_lock(fs);
    inode->attr.mode = (inode->attr.mode & ~cleared) | acl_permissions(acl, size);
    fs_unlock(fs);
    return 0;
}

static int set(struct fs *fs, struct inode *inode, const char *name, const void *value, size_t size,
               int flags)
{
    int old = get(fs, inode, name, NULL, 0);
    if (old >= 0 && (flags & XATTR_CREATE))
        return -EEXIST;
    if (old < 0 && (old != -ENODATA || (flags & XATTR_REPLACE)))
        return old;
    /* More names than listxattr() can return would be lost to every copy. */
    if (old < 0 && names_length(fs, inode) + (int)strlen(name) + 1 > XATTR_LIST_MAX)
        return -ENOSPC;

    if (strcmp(name, FS_CACHE_XATTR) == 0) {
        int choice = parse_choice(value, size);
        return choice < 0 ? choice : put_choice(fs, inode, (enum cache_choice)choice);
    }
    if (is_acl(name) && !acl_well_formed(value, size))
        return -EINVAL;
    if (strcmp(name, ACL_ACCESS_XATTR) == 0)
        return set_access_acl(fs, inode, value, size, flags);
    return put(fs, inode, name, value, size);
}

int fs_setxattr(struct fs *fs, uint64_t ino, const char *name, const void *value, size_t size,
                int flags)
{
    struct inode *inode;
    int result = size > STORE_XATTR_MAX ? -E2BIG : prepare(fs, ino, name, &inode);
    if (result == 0)
        result = fs_hold_with_room(fs, size);
    if (result != 0)
        return result;
    result = set(fs, inode, name, value, size, flags);
    if (result == 0)
        result = fs_finish_hold(fs, note_change(fs, inode));
    store_unlock(fs->store);
    return result;
}

int fs_removexattr(struct fs *fs, uint64_t ino, const char *name)
{
    struct inode *inode;
    int result = prepare(fs, ino, name, &inode);
    if (result == 0)
        result = fs_hold(fs);
    if (result != 0)
        return result;
    /* Removing an ACL that is not there succeeds, as on ext4. */
    result = is_acl(name) ? remove_if_present(fs, inode, name)
                          : store_xattr_remove(fs->store, ino, name);
    if (result == 0)
        result = fs_finish_hold(fs, note_change(fs, inode));
    store_unlock(fs->store);
    return result;
}
