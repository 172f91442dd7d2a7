#include "client/shim/serve.h"

#include "client/shim/report.h"
#include "client/shim/table.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <sys/syscall.h>
#include <unistd.h>

/* Above this the copy outweighs the round trip, and the mount is as good. */
#define SERVE_MAX_BYTES (128 * KIB)
/* Bounds the stack, which may be a signal handler's. */
#define SERVE_MAX_PARTS 32
/* read() leaves this many reads' worth before the end of a file to the mount: see read_next(). */
#define END_MARGIN_READS 8

#define NOT_SERVED ((ssize_t)-1)

static bool size_suits(size_t size)
{
    return size > 0 && size <= SERVE_MAX_BYTES;
}

static bool offset_suits(int64_t offset)
{
    return (uint64_t)offset <= INT64_MAX - SERVE_MAX_BYTES;
}

static bool parts_overlap(const struct iovec *a, const struct iovec *b)
{
    uintptr_t distance = (uintptr_t)b->iov_base - (uintptr_t)a->iov_base;
    return distance < a->iov_len || -distance < b->iov_len;
}

/* Returns the parts' total size, or 0 if they are for the kernel to judge or to fill in order. */
static size_t parts_size(const struct iovec *parts, int count)
{
    if (!parts || count > SERVE_MAX_PARTS)
        return 0;
    size_t total = 0;
    for (int i = 0; i < count; i++) {
        if (parts[i].iov_len > SERVE_MAX_BYTES || (parts[i].iov_len && !parts[i].iov_base))
            return 0;
        for (int j = 0; j < i; j++)
            if (parts_overlap(&parts[i], &parts[j]))
                return 0;
        total += parts[i].iov_len;
    }
    return total;
}

static ssize_t read_parts(const struct reader *reader, int fd, const struct iovec *parts, int count,
                          uint64_t offset)
{
    if (count == 1)
        return reader_pread(reader, fd, parts->iov_base, parts->iov_len, offset);

    struct grainfs_read reads[SERVE_MAX_PARTS];
    size_t used = 0;
    for (int i = 0; i < count; i++) {
        if (parts[i].iov_len)
            reads[used++] = (struct grainfs_read){
                .buf = parts[i].iov_base, .offset = offset, .size = parts[i].iov_len};
        offset += parts[i].iov_len;
    }
    if (!reader_gather(reader, fd, reads, used))
        return NOT_SERVED;

    ssize_t total = 0;
    for (size_t i = 0; i < used; i++) {
        total += reads[i].result;
        if ((uint32_t)reads[i].result < reads[i].size)
            break;
    }
    return total;
}

static void count_read(bool served)
{
    if (unlikely(report_wanted()))
        report_count(served);
}

/* Returns true if the reader should be tried; otherwise the read has been counted. */
static inline __attribute__((always_inline)) bool begin(int fd, bool suitable,
                                                        struct table_view *view)
{
    if (unlikely(!suitable && !report_wanted()))
        return false;
    enum route route = table_route(fd, false, view);
    if (likely(route == ROUTE_READER && suitable)) {
        pthread_testcancel();
        return true;
    }
    if (route == ROUTE_READER || route == ROUTE_MOUNT)
        count_read(false);
    return false;
}

static ssize_t finish(ssize_t result)
{
    count_read(result >= 0);
    return result;
}

/* Reads a claimed range through the mount. Cancellation here would lose it, hence syscall(). */
static ssize_t read_claimed(int fd, const struct iovec *parts, int count, uint64_t offset)
{
    return syscall(SYS_preadv, fd, parts, count, (long)offset, (long)(offset >> 32));
}

/*
 * Reads at the descriptor's offset, which other threads and processes may share. The kernel makes
 * a relative lseek() atomic against their reads and seeks, so moving the offset first claims the
 * range for this caller alone. What cannot be read must be given back, and that is not atomic with
 * the claim. So reads near the end, where a claim could overshoot, are left to the kernel.
 */
static ssize_t read_next(const struct table_view *view, int fd, const struct iovec *parts,
                         int count, size_t size)
{
    off_t now = lseek(fd, 0, SEEK_CUR);
    if (now < 0 || (uint64_t)now + (END_MARGIN_READS + 1) * size > reader_size(&view->reader))
        return finish(NOT_SERVED);
    off_t end = lseek(fd, (off_t)size, SEEK_CUR);
    if (end < (off_t)size)
        return finish(NOT_SERVED);

    ssize_t got = NOT_SERVED;
    if (table_unchanged(fd, view))
        got = read_parts(&view->reader, fd, parts, count, end - size);
    count_read(got >= 0);
    if (got < (ssize_t)size)
        got = read_claimed(fd, parts, count, end - size);
    if (got < (ssize_t)size)
        lseek(fd, (got > 0 ? got : 0) - (off_t)size, SEEK_CUR);
    /* With the offset past the end, another's claim may be about to be given back. */
    return got > 0 ? got : NOT_SERVED;
}

ssize_t serve_pread(int fd, void *buf, size_t size, int64_t offset)
{
    struct table_view view;
    if (!begin(fd, buf && size_suits(size) && offset_suits(offset), &view))
        return NOT_SERVED;
    return finish(reader_pread(&view.reader, fd, buf, size, offset));
}

/*
 * The vectored calls learn the route before they touch `parts`: on other files even a wild pointer
 * must get the kernel's EFAULT.
 */
ssize_t serve_preadv(int fd, const struct iovec *parts, int count, int64_t offset)
{
    struct table_view view;
    if (!begin(fd, offset_suits(offset), &view))
        return NOT_SERVED;
    if (!size_suits(parts_size(parts, count)))
        return finish(NOT_SERVED);
    return finish(read_parts(&view.reader, fd, parts, count, offset));
}

ssize_t serve_readv(int fd, const struct iovec *parts, int count)
{
    struct table_view view;
    if (!begin(fd, true, &view))
        return NOT_SERVED;
    size_t size = parts_size(parts, count);
    if (!size_suits(size))
        return finish(NOT_SERVED);

    int saved = errno;
    ssize_t got = read_next(&view, fd, parts, count, size);
    errno = saved;
    return got;
}

ssize_t serve_read(int fd, void *buf, size_t size)
{
    return serve_readv(fd, &(struct iovec){.iov_base = buf, .iov_len = size}, 1);
}

ssize_t serve_preadv2(int fd, const struct iovec *parts, int count, int64_t offset, int flags)
{
    if (!flags)
        return offset == -1 ? serve_readv(fd, parts, count)
                            : serve_preadv(fd, parts, count, offset);
    struct table_view view;
    begin(fd, false, &view);
    return NOT_SERVED;
}

bool serve_advice(int fd, int64_t offset, int64_t length, int advice)
{
    bool known = advice == POSIX_FADV_NORMAL || advice == POSIX_FADV_RANDOM ||
                 advice == POSIX_FADV_SEQUENTIAL || advice == POSIX_FADV_WILLNEED ||
                 advice == POSIX_FADV_DONTNEED || advice == POSIX_FADV_NOREUSE;
    if (!known || offset < 0 || length < 0)
        return false;

    struct table_view view;
    enum route route = table_route(fd, true, &view);
    if (route == ROUTE_READER || route == ROUTE_MOUNT)
        reader_advise(&view.reader, fd, offset, length, advice);
    return route == ROUTE_READER;
}
