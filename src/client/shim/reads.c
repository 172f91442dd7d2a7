/*
 * The replacements of libc's reads and read hints. Offsets are `long` in the plain forms and
 * int64_t in the 64-bit ones, whatever off_t is in this build.
 */
#include "client/shim/replace.h"
#include "client/shim/serve.h"
#include "client/shim/table.h"

#include <fcntl.h>

/* `attempt` is a call of serve.h, and `arguments` go to the real function if it gives up. */
/* NOLINTBEGIN(bugprone-macro-parentheses): the lists bring their own */
#define REPLACE_READ(name, parameters, arguments, attempt) \
    REPLACE(ssize_t, name, parameters)                     \
    {                                                      \
        ssize_t got = table_ignores(fd) ? -1 : (attempt);  \
        return got >= 0 ? got : REAL(name) arguments;      \
    }
/* NOLINTEND(bugprone-macro-parentheses) */

#define REPLACE_PREAD(name, offset_type)                                     \
    REPLACE_READ(name, (int fd, void *buf, size_t size, offset_type offset), \
                 (fd, buf, size, offset), serve_pread(fd, buf, size, offset))

/* A fortified read that is larger than its buffer reaches libc, which ends the program. */
#define REPLACE_PREAD_CHECKED(name, offset_type)                                          \
    REPLACE_READ(name, (int fd, void *buf, size_t size, offset_type offset, size_t room), \
                 (fd, buf, size, offset, room),                                           \
                 size > room ? -1 : serve_pread(fd, buf, size, offset))

#define REPLACE_PREADV(name, offset_type)                                                  \
    REPLACE_READ(name, (int fd, const struct iovec *parts, int count, offset_type offset), \
                 (fd, parts, count, offset), serve_preadv(fd, parts, count, offset))

#define REPLACE_PREADV2(name, offset_type)                                                   \
    REPLACE_READ(                                                                            \
        name, (int fd, const struct iovec *parts, int count, offset_type offset, int flags), \
        (fd, parts, count, offset, flags), serve_preadv2(fd, parts, count, offset, flags))

REPLACE_PREAD(pread, long)
REPLACE_PREAD(pread64, int64_t)
REPLACE_PREAD(__pread64, int64_t)
REPLACE_PREAD_CHECKED(__pread_chk, long)
REPLACE_PREAD_CHECKED(__pread64_chk, int64_t)
REPLACE_PREADV(preadv, long)
REPLACE_PREADV(preadv64, int64_t)
REPLACE_PREADV2(preadv2, long)
REPLACE_PREADV2(preadv64v2, int64_t)

REPLACE_READ(read, (int fd, void *buf, size_t size), (fd, buf, size), serve_read(fd, buf, size))
REPLACE_READ(__read, (int fd, void *buf, size_t size), (fd, buf, size), serve_read(fd, buf, size))
REPLACE_READ(__read_chk, (int fd, void *buf, size_t size, size_t room), (fd, buf, size, room),
             size > room ? -1 : serve_read(fd, buf, size))
REPLACE_READ(readv, (int fd, const struct iovec *parts, int count), (fd, parts, count),
             serve_readv(fd, parts, count))

/* The kernel would act on WILLNEED by filling its own cache, which served files never use. */
#define REPLACE_FADVISE(name, offset_type)                                             \
    REPLACE(int, name, (int fd, offset_type offset, offset_type length, int advice))   \
    {                                                                                  \
        if (serve_advice(fd, offset, length, advice) && advice == POSIX_FADV_WILLNEED) \
            return 0;                                                                  \
        return REAL(name)(fd, offset, length, advice);                                 \
    }

REPLACE_FADVISE(posix_fadvise, long)
REPLACE_FADVISE(posix_fadvise64, int64_t)

REPLACE(ssize_t, readahead, (int fd, int64_t offset, size_t length))
{
    if (serve_advice(fd, offset, (int64_t)length, POSIX_FADV_WILLNEED))
        return 0;
    return REAL(readahead)(fd, offset, length);
}
