/*
 * The lock is flock(), which other disk tools and udev also honour. "Closing" is a second lock, on
 * one byte far past the end. Both belong to the open file, so they last across fork() and end
 * together when their holder closes it or dies.
 */
#include "device/lock.h"

#include "base/blocking.h"
#include "base/clock.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <linux/loop.h>
#include <linux/major.h>
#include <stdio.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

/* Time for a daemon to notice a plain umount, or for the kernel to tear down a killed one. */
#define GRACE_NS (1500 * NS_PER_MS)
#define RETRY_NS (2 * NS_PER_MS)
#define CLOSING_BYTE ((off_t)1 << 62)

static struct flock closing_range(short type)
{
    return (struct flock){
        .l_type = type, .l_whence = SEEK_SET, .l_start = CLOSING_BYTE, .l_len = 1};
}

void lock_announce_closing(int fd)
{
    /* Where byte locks are refused, openers only give up sooner. */
    struct flock range = closing_range(F_RDLCK);
    (void)fcntl(fd, F_OFD_SETLK, &range);
}

static bool holder_is_closing(int fd)
{
    struct flock range = closing_range(F_WRLCK);
    /* A lock on the whole file, which is how NFS shows flock(), announces nothing. */
    return fcntl(fd, F_OFD_GETLK, &range) == 0 && range.l_type != F_UNLCK &&
           range.l_start == CLOSING_BYTE;
}

int lock_take(int fd, const char *path, bool shared, struct error *error)
{
    uint64_t deadline = clock_ns() + GRACE_NS;
    for (;;) {
        /* Read before the attempt, so that the last attempt is made after the deadline. */
        uint64_t now = clock_ns();
        if (flock(fd, (shared ? LOCK_SH : LOCK_EX) | LOCK_NB) == 0)
            return 0;
        int code = error_errno();
        if (code != -EWOULDBLOCK && code != -EINTR)
            return error_set(error, code, "cannot lock %s: %s", path, error_name(code));
        if (holder_is_closing(fd))
            deadline = now + GRACE_NS;
        if (now >= deadline)
            return error_set(error, -EBUSY,
                             "%s is busy: it is mounted or in use by another program; unmount it "
                             "or let that program finish",
                             path);
        blocking_notice();
        clock_sleep(RETRY_NS);
    }
}

int lock_claim(const char *path, struct error *error)
{
    /* A holder that has died may give up its claim a moment after its lock. */
    uint64_t deadline = clock_ns() + GRACE_NS;
    for (;;) {
        int fd = open(path, O_RDONLY | O_EXCL | O_CLOEXEC);
        if (fd >= 0)
            return fd;
        int code = error_errno();
        if (code != -EBUSY)
            return error_set(error, code, "cannot open %s: %s", path, error_name(code));
        if (clock_ns() >= deadline)
            return error_set(error, code,
                             "%s is busy: it is mounted or in use by the system; unmount or "
                             "release it first",
                             path);
        clock_sleep(RETRY_NS);
    }
}

int lock_open_backing(int fd)
{
    struct stat status;
    struct loop_info64 loop = {0};
    if (fstat(fd, &status) < 0 || major(status.st_rdev) != LOOP_MAJOR ||
        ioctl(fd, LOOP_GET_STATUS64, &loop) < 0 || loop.lo_offset != 0)
        return -1;
    /* The ioctl cuts the name short, so ask sysfs. A partition has no such entry. */
    char path[PATH_MAX + 1];
    snprintf(path, sizeof(path), "/sys/dev/block/%d:%u/loop/backing_file", LOOP_MAJOR,
             minor(status.st_rdev));
    FILE *entry = fopen(path, "re");
    if (!entry)
        return -1;
    size_t length = fread(path, 1, sizeof(path), entry);
    fclose(entry);
    if (length == 0)
        return -1;
    path[length - 1] = 0;
    if (stat(path, &status) < 0 || status.st_dev != loop.lo_device ||
        status.st_ino != loop.lo_inode)
        return -1;
    return open(path, O_RDONLY | O_CLOEXEC);
}
