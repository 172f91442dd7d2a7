/* Scratch images, and a kernel that refuses chosen calls. */
#ifndef GRAINFS_TESTS_DEVICE_SUPPORT_H
#define GRAINFS_TESTS_DEVICE_SUPPORT_H

#include "base/util.h"
#include "device/device.h"
#include "unit.h"

#define SCRATCH_BYTES (4 * MIB)

/* Fixtures. The state is the path of a file of SCRATCH_BYTES zeros. */
int scratch_setup(void **state);
int scratch_teardown(void **state);
#define scratch_test(test) cmocka_unit_test_setup_teardown(test, scratch_setup, scratch_teardown)

struct device *open_or_fail(const char *path, unsigned flags);

/* Writes `length` bytes of `value`. */
int fill(struct device *device, int value, size_t length, uint64_t offset);

/* The value that fills the sector at `offset`, -errno, or -ERANGE if its bytes differ. */
int sector_value(struct device *device, uint64_t offset);

/* Makes a system call fail with `code` from now on; with `flag`, only if argument 2 has it. */
void refuse_call(int number, unsigned flag, int code);

/* Runs `test` in a child process, where it may call refuse_call(), and fails if it does. */
void in_child(void (*test)(void **state), void **state);

#endif
