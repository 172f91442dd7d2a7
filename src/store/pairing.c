#include "store/pairing.h"

#include "base/size.h"
#include "store/bytes.h"

#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/random.h>
#include <sys/stat.h>
#include <unistd.h>
#include <xxhash.h>

enum {
    AT_CHECKSUM = 8,
    AT_UUID = 16,
    AT_TOKEN = 32,
    AT_PREVIOUS = 40,
    AT_LINKS = 48,
    AT_PATH = 96,
    AT_FIRST_PATH = AT_PATH + PAIRING_PATH_MAX + 1,
};

static const struct {
    const char *magic;
    uint64_t blocks[2];
} homes[SIDES] = {
    [SIDE_FAST] = {"GRAINFSP", {1, 14}},
    [SIDE_SLOW] = {SUPERBLOCK_SLOW_MAGIC, {0, 15}},
};

static uint64_t checksum(const uint8_t *block)
{
    return XXH3_64bits(block + AT_UUID, BLOCK_BYTES - AT_UUID);
}

/* Gives -EMEDIUMTYPE if there is no such record. */
static int read_copy(struct device *device, enum side side, int copy, struct pairing *record)
{
    _Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
    uint64_t offset = homes[side].blocks[copy] * BLOCK_BYTES;
    if (offset + BLOCK_BYTES > device->size)
        return -EMEDIUMTYPE;
    int status = device_read(device, block, BLOCK_BYTES, offset);
    if (status < 0)
        return status;
    if (memcmp(block, homes[side].magic, AT_CHECKSUM) != 0 ||
        bytes_get64(block + AT_CHECKSUM) != checksum(block))
        return -EMEDIUMTYPE;
    *record = (struct pairing){.token = bytes_get64(block + AT_TOKEN),
                               .previous = bytes_get64(block + AT_PREVIOUS),
                               .links = bytes_get32(block + AT_LINKS) == 1};
    memcpy(record->uuid, block + AT_UUID, sizeof(record->uuid));
    memcpy(record->path, block + AT_PATH, PAIRING_PATH_MAX);
    memcpy(record->first_path, block + AT_FIRST_PATH, PAIRING_PATH_MAX);
    return 0;
}

static int read_record(struct device *device, enum side side, struct pairing *record)
{
    int status = read_copy(device, side, 0, record);
    return status == 0 || read_copy(device, side, 1, record) == 0 ? 0 : status;
}

/* The copy that counts now is written last, so that one is always whole. */
static int write_record(struct device *device, enum side side, const struct pairing *record)
{
    _Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES] = {0};
    memcpy(block, homes[side].magic, AT_CHECKSUM);
    memcpy(block + AT_UUID, record->uuid, sizeof(record->uuid));
    bytes_put64(block + AT_TOKEN, record->token);
    if (side == SIDE_FAST) {
        bytes_put64(block + AT_PREVIOUS, record->previous);
        bytes_put32(block + AT_LINKS, record->links);
        memcpy(block + AT_PATH, record->path, strlen(record->path));
        memcpy(block + AT_FIRST_PATH, record->first_path, strlen(record->first_path));
    }
    bytes_put64(block + AT_CHECKSUM, checksum(block));
    struct pairing old;
    int first = read_copy(device, side, 0, &old) == 0, status = 0;
    for (int i = 0; i < 2 && status == 0; i++) {
        uint64_t offset = homes[side].blocks[first ^ i] * BLOCK_BYTES;
        status = device_write(device, block, BLOCK_BYTES, offset);
        if (status == 0)
            status = device_flush(device);
    }
    return status;
}

int pairing_name(const char *path, char name[PAIRING_PATH_MAX + 1], struct error *error)
{
    char folder[PATH_MAX] = "";
    bool relative = path[0] != '/' && !device_is_remote(path);
    if (relative && !getcwd(folder, sizeof(folder)))
        return error_set(error, error_errno(), "cannot find %s: %s", path,
                         error_name(error_errno()));
    if (snprintf(name, PAIRING_PATH_MAX + 1, "%s%s%s", folder, folder[0] && folder[1] ? "/" : "",
                 path) > PAIRING_PATH_MAX)
        return error_set(error, -ENAMETOOLONG,
                         "the slow device's path is too long; give at most %d bytes",
                         PAIRING_PATH_MAX);
    return 0;
}

static int check_slow(const struct device *image, struct device *slow,
                      const struct superblock *super, struct pairing *record, struct error *error)
{
    int status = read_record(slow, SIDE_SLOW, record);
    if (status < 0 && status != -EMEDIUMTYPE)
        return error_set(error, status, "%s: cannot read its slow device %s: %s", image->name,
                         slow->name, error_name(status));
    if (status < 0 || memcmp(record->uuid, super->uuid, sizeof(super->uuid)) != 0)
        return error_set(error, -EMEDIUMTYPE, "%s: wrong slow device: %s %s; give the right one",
                         image->name, slow->name,
                         status < 0 ? "is not a grainfs slow device"
                                    : "belongs to an image with another UUID");
    if (slow->size < super->slow_blocks * BLOCK_BYTES)
        return error_set(error, -ENODATA,
                         "%s: its slow device %s is truncated: it should have %s; copy it again",
                         image->name, slow->name,
                         size_format(super->slow_blocks * BLOCK_BYTES).text);
    return 0;
}

int pairing_check(struct device *image, struct device *slow, const struct superblock *super,
                  struct pairing *pairing, struct error *error)
{
    if (!superblock_tiered(super))
        return slow ? error_set(error, -EINVAL, "%s has no slow tier; give no slow device",
                                image->name)
                    : 0;
    if (!slow)
        return error_set(error, -ENODEV, "%s: its slow device is missing", image->name);
    struct pairing theirs;
    int status = check_slow(image, slow, super, &theirs, error);
    if (status < 0)
        return status;
    bool recorded = read_record(image, SIDE_FAST, pairing) == 0;
    if (!recorded)
        *pairing = theirs;
    bool in_step =
        recorded && (theirs.token == pairing->token || theirs.token == pairing->previous);
    pairing->token = theirs.token;
    pairing->links &= in_step;
    if (in_step)
        return 0;
    if (!recorded)
        return error_set(error, -ESTALE,
                         "%s: its record of the slow device is damaged; run fsck.grainfs",
                         image->name);
    return error_set(error, -ESTALE,
                     "%s: its slow device %s is out of step: one of them is an old copy; give "
                     "the two that were last mounted together",
                     image->name, slow->name);
}

int pairing_refuse_image(const struct device *image, const char *path, struct error *error)
{
    struct stat ours, theirs;
    bool same = device_is_remote(path)
                    ? strcmp(path, image->name) == 0
                    : fstat(image->fd, &ours) == 0 && stat(path, &theirs) == 0 &&
                          (S_ISBLK(ours.st_mode) && S_ISBLK(theirs.st_mode)
                               ? ours.st_rdev == theirs.st_rdev
                               : ours.st_dev == theirs.st_dev && ours.st_ino == theirs.st_ino);
    return same
               ? error_set(error, -EINVAL, "%s is the image itself; give another slow device", path)
               : 0;
}

/* Leaves the device open if it is the image's own, in step or not. */
static int try_path(struct device *image, const struct superblock *super, const char *path,
                    struct device **slow, struct error *error)
{
    char name[PAIRING_PATH_MAX + 1];
    struct error cause;
    *slow = NULL;
    int status = pairing_name(path, name, &cause);
    if (status == 0)
        status = pairing_refuse_image(image, name, &cause);
    if (status == 0)
        status = device_open(name, image->read_only ? DEVICE_READ_ONLY : 0, slow, &cause);
    if (status == -ENOENT && !device_is_remote(path))
        return error_set(error, status,
                         "%s: its slow device %s is missing; if it has moved, name it with "
                         "-o slow=PATH to mount, or --slow PATH to the other tools",
                         image->name, name);
    if (status < 0)
        return error_set(error, status, "%s: its slow device: %s", image->name, cause.text);
    struct pairing pairing;
    status = pairing_check(image, *slow, super, &pairing, error);
    if (status < 0 && status != -ESTALE) {
        device_close(*slow);
        *slow = NULL;
    }
    return status;
}

/* A pair that was copied or moved as a whole should find its own half, and not the original's. */
static void path_beside(const struct device *image, const char *slow_path, char path[PATH_MAX])
{
    const char *base = strrchr(slow_path, '/');
    char *end = device_is_remote(image->name) || device_is_remote(slow_path) || !base ||
                        !realpath(image->name, path)
                    ? NULL
                    : strrchr(path, '/');
    /* A device's name is no more than its place, and may be the image's own by now. */
    if (!end || strncmp(slow_path, "/dev/", 5) == 0 || strcmp(end, base) == 0 ||
        (size_t)(end - path) + strlen(base) >= PATH_MAX)
        path[0] = '\0';
    else
        memcpy(end, base, strlen(base) + 1);
}

static int search(struct device *image, const struct superblock *super, struct device **slow,
                  struct error *error)
{
    struct pairing record;
    if (read_record(image, SIDE_FAST, &record) < 0)
        return error_set(error, -EUCLEAN,
                         "%s: its record of the slow device is damaged; run fsck.grainfs with "
                         "--slow PATH",
                         image->name);
    char beside[PATH_MAX];
    path_beside(image, record.path, beside);
    const char *paths[] = {beside, record.path, record.first_path}, *stale = NULL;
    int status = error_set(error, -ENODEV, "%s: its slow device is missing", image->name);
    for (size_t i = 0; i < ARRAY_COUNT(paths); i++) {
        if (!paths[i][0] || (paths[i] != record.path && strcmp(paths[i], record.path) == 0))
            continue;
        struct error failure;
        int tried = try_path(image, super, paths[i], slow, &failure);
        if (tried == 0)
            return 0;
        device_close(*slow);
        *slow = NULL;
        stale = !stale && tried == -ESTALE ? paths[i] : stale;
        if (paths[i] == record.path)
            status = error_set(error, tried, "%s", failure.text);
    }
    return stale ? try_path(image, super, stale, slow, error) : status;
}

int pairing_open(struct device *image, const char *path, struct device **slow, struct error *error)
{
    struct superblock super;
    struct superblock_damage damage;
    *slow = NULL;
    int status = superblock_read(image, &super, &damage, error);
    if (status < 0)
        return status;
    if (!superblock_tiered(&super))
        return path ? error_set(error, -EINVAL, "%s has no slow tier; give no slow device",
                                image->name)
                    : 0;
    status = path ? try_path(image, &super, path, slow, error) : search(image, &super, slow, error);
    return status == -ESTALE ? 0 : status;
}

int pairing_renew(struct pairing *pairing, struct device *image, struct device *slow,
                  struct error *error)
{
    pairing->previous = pairing->token;
    if (getrandom(&pairing->token, sizeof(pairing->token), 0) != sizeof(pairing->token))
        return error_set(error, -EIO, "cannot make a token: %s", error_name(error_errno()));
    pairing->links = false;
    snprintf(pairing->path, sizeof(pairing->path), "%s", slow->name);
    if (!pairing->first_path[0])
        memcpy(pairing->first_path, pairing->path, sizeof(pairing->path));
    int status = write_record(image, SIDE_FAST, pairing);
    if (status == 0 && (status = write_record(slow, SIDE_SLOW, pairing)) < 0)
        return error_set(error, status, "cannot write %s: %s", slow->name, error_name(status));
    pairing->previous = pairing->token;
    if (status == 0)
        status = write_record(image, SIDE_FAST, pairing);
    return status < 0 ? error_set(error, status, "cannot write: %s", error_name(status)) : 0;
}

int pairing_trust_links(struct pairing *pairing, struct device *image)
{
    pairing->links = true;
    return write_record(image, SIDE_FAST, pairing);
}
