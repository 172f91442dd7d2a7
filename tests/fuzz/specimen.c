#include "specimen.h"

#include "base/log.h"
#include "cache/cache.h"
#include "store/format.h"
#include "store/store.h"

#include <fcntl.h>

#define FILES 60

int specimen_start(const struct specimen *specimen, enum policy_kind policy, struct fs **fs)
{
    struct fs_config config = {
        .cache_size = CACHE_BUDGET_MIN, .fine_max = 2048, .policy = policy, .slow = specimen->slow};
    struct error error;
    int status = fs_start(specimen->device, &config, fs, &error);
    if (status < 0)
        log_error("%s", error.text);
    return status;
}

/* A written extent, a hole and an unwritten extent. */
static int fill(struct fs *fs, uint64_t ino)
{
    static const char bytes[BLOCK_BYTES + 100] = "contents";
    struct fs_file *file;
    int status = fs_open(fs, ino, O_RDWR, &file);
    if (status < 0)
        return status;
    status = (int)fs_pwrite(fs, file, bytes, sizeof(bytes), 0);
    if (status >= 0)
        status = fs_fallocate(fs, file, 0, 4 * BLOCK_BYTES, 2 * BLOCK_BYTES);
    fs_close(fs, file);
    return status;
}

int specimen_make(struct fs *fs, uint64_t dir, const char *name, mode_t mode, uint64_t *ino)
{
    static const uint8_t overflowing[5000];
    struct fs_entry entry;
    int status = fs_make(fs, dir, name, &(struct fs_node){.mode = mode, .target = "t"}, &entry);
    if (status < 0)
        return status;
    *ino = entry.stat.st_ino;
    if (S_ISREG(mode))
        return fill(fs, *ino);
    return fs_setxattr(fs, *ino, "trusted.a", overflowing, S_ISDIR(mode) ? sizeof(overflowing) : 0,
                       0);
}

static uint64_t make(struct fs *fs, uint64_t dir, const char *name, mode_t mode)
{
    uint64_t ino;
    fuzz_require(specimen_make(fs, dir, name, mode, &ino) == 0);
    return ino;
}

static void populate(struct fs *fs)
{
    uint64_t dirs[4] = {FS_ROOT};
    for (size_t i = 1; i < ARRAY_COUNT(dirs); i++)
        dirs[i] = make(fs, dirs[i - 1], "dir", S_IFDIR | 0755);
    make(fs, FS_ROOT, "link", S_IFLNK | 0777);
    make(fs, FS_ROOT, "fifo", S_IFIFO | 0600);
    make(fs, FS_ROOT, "open", S_IFREG);
    struct fs_entry entry;
    fuzz_require(fs_link(fs, make(fs, FS_ROOT, "twice", S_IFREG), dirs[1], "too", &entry) == 0);
    for (int i = 0; i < FILES; i++) {
        char name[80];
        snprintf(name, sizeof(name), "%070d", i);
        make(fs, dirs[i % 3], name, S_IFREG | 0644);
    }
}

/* Takes enough of the fast tier that the other files spill. */
static void make_ballast(struct fs *fs)
{
    static const char bytes[600 * KIB];
    struct fs_file *file;
    fuzz_require(fs_open(fs, make(fs, FS_ROOT, "ballast", S_IFREG), O_RDWR, &file) == 0);
    fuzz_require(fs_pwrite(fs, file, bytes, sizeof(bytes), 0) == sizeof(bytes));
    fuzz_require(fs_fsync(fs, file, false) == 0);
    fs_close(fs, file);
}

static void add_model(const struct specimen *specimen)
{
    struct store *store;
    fuzz_require(store_open_pair(specimen->device, specimen->slow, &store, NULL) == 0);
    store_lock(store);
    fuzz_require(store_model_put(store, "model", "bytes", 5) == 0);
    store_unlock(store);
    fuzz_require(store_close(store) == 0);
}

static struct specimen format(bool tiered)
{
    struct specimen made = {0};
    struct superblock_damage damage;
    fuzz_require(memory_device_create(FORMAT_IMAGE_MIN, 512, &made.device) == 0);
    fuzz_require(!tiered || memory_device_create(2 * MIB, 512, &made.slow) == 0);
    struct format_options pair = {
        .slow = made.slow, .meta_size = 1360 * KIB, .chunk_size = 64 * KIB};
    fuzz_require(format_device(made.device, tiered ? &pair : &(struct format_options){0}, NULL) ==
                 0);
    fuzz_require(superblock_read(made.device, &made.super, &damage, NULL) == 0);
    return made;
}

static void build(struct specimen images[2], bool tiered)
{
    struct fs *fs;
    images[0] = format(tiered);
    fuzz_require(specimen_start(&images[0], POLICY_LRU, &fs) == 0);
    if (tiered)
        make_ballast(fs);
    populate(fs);
    fuzz_require(fs_stop(fs) == 0);
    add_model(&images[0]);

    struct fs_entry held;
    struct specimen running = specimen_clone(&images[0], 0);
    fuzz_require(specimen_start(&running, POLICY_LRU, &fs) == 0);
    make(fs, FS_ROOT, "late", S_IFREG);
    fuzz_require(fs_sync(fs) == 0 && fs_lookup(fs, FS_ROOT, "open", &held) == 0);
    fuzz_require(fs_unlink(fs, FS_ROOT, "open") == 0 && fs_sync(fs) == 0);
    make(fs, FS_ROOT, "later", S_IFLNK);
    fuzz_require(fs_sync(fs) == 0);
    images[1] = specimen_clone(&running, 0);
    fuzz_require(fs_stop(fs) == 0);
    specimen_close(&running);
}

struct specimen specimen_copy(bool logged, bool tiered)
{
    static struct specimen images[2][2];
    if (!images[tiered][0].device)
        build(images[tiered], tiered);
    return specimen_clone(&images[tiered][logged], 0);
}

struct specimen specimen_clone(const struct specimen *original, unsigned flags)
{
    struct specimen copy = {.super = original->super};
    fuzz_require(memory_device_clone(original->device, flags, &copy.device) == 0);
    fuzz_require(!original->slow || memory_device_clone(original->slow, flags, &copy.slow) == 0);
    return copy;
}

void specimen_close(struct specimen *specimen)
{
    device_close(specimen->device);
    device_close(specimen->slow);
}
