#include "exercise.h"

#include "base/log.h"
#include "store/check.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <unistd.h>

#define NAMES_MAX 128
#define CHANGED_NAMES 12

struct name {
    uint64_t dir, ino;
    mode_t mode; /* 0 unless the look-up succeeded */
    char text[NAME_MAX + 1];
};

struct walk {
    struct fs *fs;
    uint64_t dir;
    size_t count;
    bool damaged;
    struct name names[NAMES_MAX];
};

/* Returns whether a call succeeded. A refusal that a sound image may give too is not damage. */
static bool note(struct walk *walk, int64_t status)
{
    walk->damaged |= status == -EUCLEAN || status == -EIO || status == -EROFS;
    return status >= 0;
}

static bool take_name(void *context, const char *text, const struct stat *stat, bool referenced,
                      uint64_t cookie)
{
    (void)referenced;
    struct walk *walk = context;
    if (walk->count == NAMES_MAX)
        return false;
    if (cookie > 2) {
        struct name *name = &walk->names[walk->count++];
        *name = (struct name){.dir = walk->dir, .ino = stat->st_ino};
        memcpy(name->text, text, strlen(text) + 1);
    }
    return true;
}

static void read_xattrs(struct walk *walk, uint64_t ino)
{
    static char names[4096], value[8192];
    int size = fs_listxattr(walk->fs, ino, true, names, sizeof(names));
    note(walk, size);
    for (const char *name = names; size > 0 && name < names + size; name += strlen(name) + 1)
        note(walk, fs_getxattr(walk->fs, ino, name, value, sizeof(value)));
}

static void use_file(struct walk *walk, uint64_t ino, bool change)
{
    static char bytes[6 * BLOCK_BYTES];
    struct fs *fs = walk->fs;
    struct fs_file *file;
    if (!note(walk, fs_open(fs, ino, change ? O_RDWR : O_RDONLY, &file)))
        return;
    note(walk, fs_pread(fs, file, bytes, ino % 4 ? 100 : sizeof(bytes), 7));
    note(walk, fs_seek(fs, file, BLOCK_BYTES, ino % 2 ? SEEK_DATA : SEEK_HOLE));
    if (change) {
        note(walk, fs_pwrite(fs, file, bytes, 4 * BLOCK_BYTES, 100));
        note(walk, fs_fsync(fs, file, false));
        note(walk, fs_fallocate(fs, file, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, 9, 9000));
        note(walk, fs_setattr(fs, ino, FS_SET_SIZE, &(struct stat){.st_size = 17000}));
    }
    fs_close(fs, file);
}

static void read_inode(struct walk *walk, uint64_t ino, mode_t mode)
{
    char target[PATH_MAX];
    read_xattrs(walk, ino);
    walk->dir = ino;
    if (S_ISDIR(mode))
        note(walk, fs_list(walk->fs, ino, 0, ino % 2, take_name, walk));
    else if (S_ISLNK(mode))
        note(walk, fs_readlink(walk->fs, ino, target));
    else if (S_ISREG(mode))
        use_file(walk, ino, false);
}

static void read_tree(struct walk *walk)
{
    read_inode(walk, FS_ROOT, S_IFDIR);
    for (struct name *name = walk->names; name < walk->names + walk->count; name++) {
        struct fs_entry entry;
        if (fs_lookup(walk->fs, name->dir, name->text, &entry) < 0 ||
            entry.stat.st_ino != name->ino) {
            walk->damaged = true;
            continue;
        }
        name->mode = entry.stat.st_mode;
        read_inode(walk, name->ino, name->mode);
    }
}

static void change_name(struct walk *walk, const struct name *name, uint64_t home)
{
    struct fs *fs = walk->fs;
    struct fs_entry entry;
    if (S_ISDIR(name->mode)) {
        uint64_t ino;
        note(walk, specimen_make(fs, name->ino, "a new file", S_IFREG, &ino));
        note(walk, fs_rename(fs, FS_ROOT, "a moving folder", name->ino, "moved", 0));
        note(walk, fs_rename(fs, name->ino, "moved", FS_ROOT, "a moving folder", 0));
        note(walk, fs_rmdir(fs, name->dir, name->text));
        return;
    }
    if (S_ISREG(name->mode))
        use_file(walk, name->ino, true);
    note(walk, fs_link(fs, name->ino, home, name->text, &entry));
    note(walk, fs_unlink(fs, name->dir, name->text));
    note(walk, fs_rename(fs, home, name->text, home, "replaced", 0));
}

static void change_tree(struct walk *walk)
{
    uint64_t home, moving;
    if (!note(walk, specimen_make(walk->fs, FS_ROOT, "a new folder", S_IFDIR, &home)) ||
        !note(walk, specimen_make(walk->fs, FS_ROOT, "a moving folder", S_IFDIR, &moving)))
        return;
    for (size_t i = 0; i < walk->count; i++)
        if (walk->names[i].mode && (i < CHANGED_NAMES || S_ISDIR(walk->names[i].mode)))
            change_name(walk, &walk->names[i], home);
}

static void log_finding(void *context, const struct check_finding *finding)
{
    (void)context;
    log_notice("%s: %s", finding->name, finding->text);
}

static int check(const struct specimen *image, enum check_mode mode, struct check_result *result)
{
    struct error error;
    struct check_options options = {.mode = mode, .report = log_finding, .slow = image->slow};
    int status = check_device(image->device, &options, result, &error);
    if (status < 0)
        log_error("%s", error.text);
    return status;
}

static void use(const struct specimen *original, unsigned flags, bool clean)
{
    static struct walk walk;
    struct specimen copy = specimen_clone(original, flags);
    walk.count = 0;
    walk.damaged = specimen_start(&copy, POLICY_LRU, &walk.fs) < 0;
    if (!walk.damaged) {
        read_tree(&walk);
        if (!copy.device->read_only)
            change_tree(&walk);
        walk.damaged |= fs_stop(walk.fs) < 0;
    }
    fuzz_require(!clean || !walk.damaged);
    struct check_result result;
    if (clean && !copy.device->read_only)
        fuzz_require(check(&copy, CHECK_ONLY, &result) == 0 && result.findings == 0);
    specimen_close(&copy);
}

/* Whether a later release's features rule out some of what we would do. */
static bool restricted(struct device *device)
{
    struct superblock super;
    struct superblock_damage damage;
    return superblock_read(device, &super, &damage, NULL) == 0 && superblock_extended(&super);
}

void exercise_image(const struct specimen *image)
{
    struct check_result result;
    uint64_t writes = image->device->counters.writes;
    int status = check(image, CHECK_ONLY, &result);
    bool clean = status == 0 && result.findings == 0;
    fuzz_require(image->device->counters.writes == writes);
    use(image, DEVICE_READ_ONLY, clean);
    use(image, 0, clean);
    if (clean || status < 0 || restricted(image->device))
        return;
    fuzz_require(check(image, CHECK_REPAIR, &result) == 0 && result.repaired);
    use(image, 0, true);
}
