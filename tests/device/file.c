#include "base/blocking.h"
#include "base/clock.h"
#include "support.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static void assert_refused(const char *path, unsigned flags, int code, const char *words)
{
    struct device *device = NULL;
    struct error error;
    assert_int_equal(device_open(path, flags, &device, &error), code);
    assert_non_null(strstr(error.text, path));
    assert_non_null(strstr(error.text, words));
}

static void bytes_outlast_the_device(void **state)
{
    struct device *device = open_or_fail(*state, 0);
    uint32_t sector = device->sector;
    assert_int_equal(device->size, SCRATCH_BYTES);
    assert_int_equal(fcntl(device->fd, F_GETFD), FD_CLOEXEC);
    assert_int_equal(fcntl(device->fd, F_GETFL) & (O_DIRECT | O_NONBLOCK),
                     device->direct ? O_DIRECT : 0);
    assert_int_equal(fill(device, 7, sector, SCRATCH_BYTES - sector), 0);
    assert_int_equal(device_flush(device), 0);
    assert_int_equal(device->counters.writes, 1);
    assert_int_equal(device->counters.write_bytes, sector);
    assert_int_equal(device->counters.flushes, 1);
    device_close(device);

    device = open_or_fail(*state, DEVICE_READ_ONLY);
    assert_int_equal(sector_value(device, SCRATCH_BYTES - device->sector), 7);
    assert_int_equal(device->counters.read_bytes, device->sector);
    assert_int_equal(fill(device, 8, BLOCK_BYTES, 0), -EROFS);
    device_close(device);
}

static void bad_transfers_fail_whole(void **state)
{
    struct device *device = open_or_fail(*state, 0);
    assert_int_equal(fill(device, 1, 2 * BLOCK_BYTES, SCRATCH_BYTES - BLOCK_BYTES), -EIO);
    assert_int_equal(sector_value(device, SCRATCH_BYTES - BLOCK_BYTES), 0);
    assert_int_equal(sector_value(device, -BLOCK_BYTES), -EIO);
    assert_int_equal(fill(device, 1, 100, 0), -EINVAL);
    assert_int_equal(sector_value(device, 100), -EINVAL);
    assert_int_equal(truncate(*state, MIB), 0);
    assert_int_equal(sector_value(device, MIB), -EIO);
    device_close(device);
}

static void what_is_no_image_is_named(void **state)
{
    assert_refused("/tmp", 0, -EISDIR, "directory");
    assert_refused("/dev/null", 0, -ENOTBLK, "character device");
    assert_int_equal(unlink(*state), 0);
    assert_refused(*state, 0, -ENOENT, "No such file");
    assert_int_equal(mkfifo(*state, 0600), 0);
    assert_refused(*state, DEVICE_READ_ONLY, -ENOTBLK, "pipe");
}

static void open_without_permission(void **state)
{
    assert_int_equal(chmod(*state, 0444), 0);
    if (geteuid() == 0)
        assert_int_equal(seteuid(65534), 0);
    assert_refused(*state, 0, -EACCES, "may write it");
    device_close(open_or_fail(*state, DEVICE_READ_ONLY));
}

static void a_missing_permission_is_named(void **state)
{
    in_child(open_without_permission, state);
}

static void only_readers_share_an_image(void **state)
{
    struct device *first = open_or_fail(*state, DEVICE_READ_ONLY);
    device_close(open_or_fail(*state, DEVICE_READ_ONLY));
    assert_refused(*state, 0, -EBUSY, "busy");
    device_close(first);
    first = open_or_fail(*state, 0);
    assert_refused(*state, DEVICE_READ_ONLY, -EBUSY, "busy");
    device_close(first);
}

struct slow_closer {
    struct device *device;
    uint64_t when;
};

static void close_when_due(void *context)
{
    struct slow_closer *closer = context;
    if (clock_ns() < closer->when)
        return;
    device_close(closer->device);
    closer->device = NULL;
}

static void an_opener_outwaits_a_closing_holder(void **state)
{
    struct slow_closer closer = {open_or_fail(*state, 0), clock_ns() + 2 * NS_PER_S};
    device_announce_closing(closer.device);
    blocking_set_hook(close_when_due, &closer);
    struct device *device = open_or_fail(*state, 0);
    blocking_set_hook(NULL, NULL);
    assert_null(closer.device);
    device_close(device);
}

static void flush_until_refused(void **state)
{
    struct device *device = open_or_fail(*state, 0);
    assert_int_equal(fill(device, 1, BLOCK_BYTES, 0), 0);
    assert_int_equal(device_flush(device), 0);
    refuse_call(SYS_fdatasync, 0, EIO);
    assert_int_equal(device_flush(device), 0);
    assert_int_equal(fill(device, 2, BLOCK_BYTES, 0), 0);
    assert_int_equal(device_flush(device), -EIO);
    /* The newest filter decides: the kernel now reports success, as it does after an error. */
    refuse_call(SYS_fdatasync, 0, 0);
    assert_int_equal(fill(device, 3, BLOCK_BYTES, 0), 0);
    assert_int_equal(device_flush(device), -EIO);
    device_close(device);

    refuse_call(SYS_fdatasync, 0, ENOSPC);
    device = open_or_fail(*state, 0);
    assert_int_equal(device_flush(device), -ENOSPC);
    device_close(device);
}

static void a_flush_is_skipped_only_when_idle_and_fails_for_good(void **state)
{
    in_child(flush_until_refused, state);
}

static void open_without_direct(void **state)
{
    refuse_call(SYS_fcntl, O_DIRECT, EINVAL);
    struct device *device = open_or_fail(*state, 0);
    assert_false(device->direct);
    assert_int_equal(device->sector, 512);
    assert_int_equal(fill(device, 9, 512, 512), 0);
    assert_int_equal(sector_value(device, 512), 9);
    device_close(device);
}

static void refused_direct_io_falls_back(void **state)
{
    in_child(open_without_direct, state);
}

static void open_without_statx(void **state)
{
    struct device *device = open_or_fail(*state, 0);
    assert_int_equal(fill(device, 5, BLOCK_BYTES, MIB), 0);
    device_close(device);
    device = open_or_fail(*state, 0);
    uint32_t sector = device->sector;
    device_close(device);

    refuse_call(SYS_statx, 0, ENOSYS);
    device = open_or_fail(*state, 0);
    assert_int_equal(device->sector, sector);
    assert_int_equal(sector_value(device, MIB), 5);
    device_close(device);
}

static void an_old_kernel_is_probed_for_the_sector(void **state)
{
    in_child(open_without_statx, state);
}

/* Returns a descriptor whose closing detaches the loop device, or -1 if there can be none. */
static int attach_loop(const char *image, char *path, size_t size)
{
    int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
    if (control < 0)
        return -1;
    (void)snprintf(path, size, "/dev/loop%d", ioctl(control, LOOP_CTL_GET_FREE));
    close(control);
    int loop = open(path, O_RDWR | O_CLOEXEC);
    if (loop < 0)
        return -1;
    struct loop_config config = {
        .fd = (uint32_t)open(image, O_RDWR | O_CLOEXEC),
        .block_size = BLOCK_BYTES,
        .info.lo_flags = LO_FLAGS_AUTOCLEAR,
    };
    int result = ioctl(loop, LOOP_CONFIGURE, &config);
    close((int)config.fd);
    if (result == 0)
        return loop;
    close(loop);
    return -1;
}

static void a_block_device_is_measured_and_claimed(void **state)
{
    char path[32];
    int loop = attach_loop(*state, path, sizeof(path));
    if (loop < 0) {
        print_message("no loop device can be attached here\n");
        skip();
    }
    struct device *device = open_or_fail(path, 0);
    assert_int_equal(device->size, SCRATCH_BYTES);
    assert_int_equal(device->sector, BLOCK_BYTES);
    assert_int_equal(fill(device, 3, BLOCK_BYTES, MIB), 0);
    assert_int_equal(sector_value(device, MIB), 3);
    assert_int_equal(open(path, O_RDONLY | O_EXCL | O_CLOEXEC), -1);
    assert_refused(*state, 0, -EBUSY, "is busy");
    device_close(device);

    int claim = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);
    assert_true(claim >= 0);
    assert_refused(path, 0, -EBUSY, "in use by the system");
    close(claim);
    close(loop);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        scratch_test(bytes_outlast_the_device),
        scratch_test(bad_transfers_fail_whole),
        scratch_test(what_is_no_image_is_named),
        scratch_test(a_missing_permission_is_named),
        scratch_test(only_readers_share_an_image),
        scratch_test(an_opener_outwaits_a_closing_holder),
        scratch_test(a_flush_is_skipped_only_when_idle_and_fails_for_good),
        scratch_test(refused_direct_io_falls_back),
        scratch_test(an_old_kernel_is_probed_for_the_sector),
        scratch_test(a_block_device_is_measured_and_claimed),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
