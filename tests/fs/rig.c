#include "rig.h"

#include "device/memory.h"

#include <stdlib.h>
#include <string.h>

static void assert_sound(struct rig *rig)
{
    struct error error;
    if (image_check_pair(rig->image.memory, rig->image.slow_memory, &error) != 0)
        fail_msg("%s", error.text);
}

static void start(struct rig *rig)
{
    struct error error;
    rig->config.slow = rig->image.slow;
    if (fs_start(rig->image.device, &rig->config, &rig->fs, &error) != 0)
        fail_msg("%s", error.text);
}

struct rig *rig_create(const struct format_options *format, uint32_t sector,
                       const struct fs_config *config)
{
    struct rig *rig = calloc(1, sizeof(*rig));
    if (!rig)
        abort();
    rig->config = *config;
    assert_int_equal(image_create(format, sector, &rig->image, NULL), 0);
    start(rig);
    return rig;
}

void rig_destroy(struct rig *rig, int stopped)
{
    assert_int_equal(fs_stop(rig->fs), stopped);
    assert_sound(rig);
    image_destroy(&rig->image);
    free(rig);
}

int rig_setup(void **state)
{
    struct rig *rig = *state =
        rig_create(&(struct format_options){.size = FORMAT_IMAGE_MIN}, 512, &image_config);
    rig_open(rig, "file");
    assert_int_equal(rig_write(rig, 'a', RIG_FILE_BYTES, 0), RIG_FILE_BYTES);
    assert_int_equal(fs_sync(rig->fs), 0);
    rig_crash(rig);
    return 0;
}

int rig_teardown(void **state)
{
    rig_destroy(*state, 0);
    return 0;
}

int rig_make(struct rig *rig, const char *name)
{
    struct fs_entry entry;
    int result = fs_make(rig->fs, FS_ROOT, name, &(struct fs_node){.mode = S_IFREG | 0644}, &entry);
    if (result == 0)
        fs_forget(rig->fs, entry.stat.st_ino, 1);
    return result;
}

void rig_open(struct rig *rig, const char *name)
{
    struct fs_entry entry;
    if (fs_lookup(rig->fs, FS_ROOT, name, &entry) != 0) {
        assert_int_equal(rig_make(rig, name), 0);
        assert_int_equal(fs_lookup(rig->fs, FS_ROOT, name, &entry), 0);
    }
    rig->ino = entry.stat.st_ino;
    assert_int_equal(fs_open(rig->fs, rig->ino, O_RDWR, &rig->file), 0);
    fs_forget(rig->fs, rig->ino, 1);
}

static void keep_what_is_durable(struct device **faulty, struct device **memory)
{
    struct device *durable = NULL;
    assert_int_equal(memory_device_clone(*memory, 0, &durable), 0);
    device_close(*faulty);
    *memory = durable;
    assert_int_equal(fault_create(durable, faulty), 0);
}

void rig_crash(struct rig *rig)
{
    struct image *image = &rig->image;
    const struct fault_rule dead = {.ops = FAULT_WRITE | FAULT_FLUSH};
    fault_fail(image->device, &dead);
    if (image->slow)
        fault_fail(image->slow, &dead);
    fs_stop(rig->fs);
    keep_what_is_durable(&image->device, &image->memory);
    if (image->slow)
        keep_what_is_durable(&image->slow, &image->slow_memory);
    assert_sound(rig);
    start(rig);
    rig_open(rig, "file");
}

static char *filled(char value, size_t length)
{
    char *bytes = malloc(length + 1);
    if (!bytes)
        abort();
    return memset(bytes, value, length);
}

ssize_t rig_write(struct rig *rig, char value, size_t length, uint64_t offset)
{
    char *bytes = filled(value, length);
    ssize_t written = fs_pwrite(rig->fs, rig->file, bytes, length, offset);
    free(bytes);
    return written;
}

int rig_truncate(struct rig *rig, uint64_t size)
{
    return fs_setattr(rig->fs, rig->ino, FS_SET_SIZE, &(struct stat){.st_size = (off_t)size});
}

uint64_t rig_size(struct rig *rig)
{
    struct stat stat;
    assert_int_equal(fs_getattr(rig->fs, rig->ino, &stat), 0);
    return (uint64_t)stat.st_size;
}

void rig_assert_holds(struct rig *rig, char value, size_t length, uint64_t offset)
{
    char *bytes = filled((char)~value, length);
    assert_int_equal(fs_pread(rig->fs, rig->file, bytes, length, offset), length);
    size_t matching = 0;
    while (matching < length && bytes[matching] == value)
        matching++;
    free(bytes);
    assert_int_equal(matching, length);
}

uint64_t rig_free_blocks(struct rig *rig)
{
    struct statvfs usage;
    fs_statfs(rig->fs, &usage);
    return usage.f_bavail;
}
