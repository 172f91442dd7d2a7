/* A running filesystem for cmocka tests. These calls assert that what they need succeeds. */
#ifndef GRAINFS_TESTS_FS_RIG_H
#define GRAINFS_TESTS_FS_RIG_H

#include "device/fault.h"
#include "image.h"
#include "unit.h"

#include <errno.h>
#include <fcntl.h>

#define RIG_FILE_BYTES (64 * KIB)
#define RIG_PUNCH (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE)

struct rig {
    struct image image;
    struct fs_config config;
    struct fs *fs;
    uint64_t ino; /* of the file last opened */
    struct fs_file *file;
};

struct rig *rig_create(const struct format_options *format, uint32_t sector,
                       const struct fs_config *config);

/* Stops, which must give `stopped`, and checks the image. */
void rig_destroy(struct rig *rig, int stopped);

/* A small image and a cold cache. The open file, "file", durably holds RIG_FILE_BYTES of 'a'. */
int rig_setup(void **state);
int rig_teardown(void **state);
#define rig_test(test) cmocka_unit_test_setup_teardown(test, rig_setup, rig_teardown)

/* Makes a file in the root, and keeps no reference to it. */
int rig_make(struct rig *rig, const char *name);

/* Opens a file in the root, making it if need be. Only the open file refers to it. */
void rig_open(struct rig *rig, const char *name);

/* Cuts the power, with the loss of all that was not flushed; checks; starts; opens "file". */
void rig_crash(struct rig *rig);

/* These act on the open file. */
ssize_t rig_write(struct rig *rig, char value, size_t length, uint64_t offset);
int rig_truncate(struct rig *rig, uint64_t size);
uint64_t rig_size(struct rig *rig);
void rig_assert_holds(struct rig *rig, char value, size_t length, uint64_t offset);

uint64_t rig_free_blocks(struct rig *rig);

#endif
