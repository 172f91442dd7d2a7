/*
 * The replacements of the calls that close or make descriptors. Each calls the real function and
 * has the table forget the numbers involved. Makers are here too because a close can escape the
 * shim: libc's internal ones do, and so does a system call made without libc.
 */
#include "client/shim/descriptors.h"

#include "client/shim/replace.h"
#include "client/shim/table.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <signal.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/single_threaded.h>
#include <unistd.h>

void descriptors_forget_pair(const int pair[2])
{
    table_forget(pair[0]);
    table_forget(pair[1]);
}

void descriptors_forget_received(struct msghdr *message)
{
    for (struct cmsghdr *part = CMSG_FIRSTHDR(message); part; part = CMSG_NXTHDR(message, part)) {
        if (part->cmsg_level != SOL_SOCKET || part->cmsg_type != SCM_RIGHTS)
            continue;
        for (size_t at = CMSG_LEN(0); at + sizeof(int) <= part->cmsg_len; at += sizeof(int)) {
            int fd;
            memcpy(&fd, (char *)part + at, sizeof(fd));
            table_forget(fd);
        }
    }
}

void descriptors_after_fcntl(int fd, int command, int result)
{
    if (command == F_DUPFD || command == F_DUPFD_CLOEXEC)
        table_forget(result);
    else if (command == F_SETFL) /* it may have switched O_DIRECT */
        table_forget(fd);
}

void descriptors_before_unshare(void)
{
    if (!__libc_single_threaded)
        table_abandon();
}

void descriptors_before_clone(uint64_t flags)
{
    if (!(flags & CLONE_VM) != !(flags & CLONE_FILES))
        table_abandon();
}

void descriptors_before_close_range(unsigned first, unsigned last, int flags)
{
    if (flags & CLOSE_RANGE_UNSHARE)
        descriptors_before_unshare();
    table_forget_range(first, last);
}

static int made(int fd)
{
    table_forget(fd);
    return fd;
}

/* Returns -1 for NULL and for a stream in memory. */
static int stream_number(FILE *stream)
{
    int saved = errno;
    int fd = stream ? fileno(stream) : -1;
    errno = saved;
    return fd;
}

static FILE *made_stream(FILE *stream)
{
    table_forget(stream_number(stream));
    return stream;
}

static DIR *made_directory(DIR *directory)
{
    if (directory)
        table_forget(dirfd(directory));
    return directory;
}

static bool open_has_mode(int flags)
{
    return (flags & O_CREAT) || (flags & O_TMPFILE) == O_TMPFILE;
}

/* NOLINTBEGIN(bugprone-macro-parentheses): the lists bring their own */

/* `note` takes the real function's result, and returns it. */
#define REPLACE_MAKER(type, name, parameters, arguments, note) \
    REPLACE(type, name, parameters)                            \
    {                                                          \
        return note(REAL(name) arguments);                     \
    }

#define MAKES_ONE(name, parameters, arguments) REPLACE_MAKER(int, name, parameters, arguments, made)

#define MAKES_STREAM(name, parameters, arguments) \
    REPLACE_MAKER(FILE *, name, parameters, arguments, made_stream)

#define MAKES_PAIR(name, parameters, arguments) \
    REPLACE(int, name, parameters)              \
    {                                           \
        int result = REAL(name) arguments;      \
        if (result == 0)                        \
            descriptors_forget_pair(pair);      \
        return result;                          \
    }

#define OPENS(name, parameters, arguments)                             \
    REPLACE(int, name, parameters)                                     \
    {                                                                  \
        va_list rest;                                                  \
        va_start(rest, flags);                                         \
        mode_t mode = open_has_mode(flags) ? va_arg(rest, mode_t) : 0; \
        va_end(rest);                                                  \
        return made(REAL(name) arguments);                             \
    }

/* Closes the descriptor `number`, or puts another file in its place. */
#define CLOSES(type, name, parameters, arguments, number) \
    REPLACE(type, name, parameters)                       \
    {                                                     \
        int closed = (number);                            \
        table_forget(closed);                             \
        type result = REAL(name) arguments;               \
        table_forget(closed);                             \
        return result;                                    \
    }

/* NOLINTEND(bugprone-macro-parentheses) */

/* As libc does, takes the third argument for a pointer whatever the command. */
#define CONTROLS(name)                                  \
    REPLACE(int, name, (int fd, int command, ...))      \
    {                                                   \
        va_list rest;                                   \
        va_start(rest, command);                        \
        void *argument = va_arg(rest, void *);          \
        va_end(rest);                                   \
        int result = REAL(name)(fd, command, argument); \
        descriptors_after_fcntl(fd, command, result);   \
        return result;                                  \
    }

/* clang-format off */
CLOSES(int, close, (int fd), (fd), fd)
CLOSES(int, __close, (int fd), (fd), fd)
CLOSES(int, dup2, (int from, int to), (from, to), to)
CLOSES(int, __dup2, (int from, int to), (from, to), to)
CLOSES(int, dup3, (int from, int to, int flags), (from, to, flags), to)
CLOSES(int, fclose, (FILE *stream), (stream), stream_number(stream))
/* libc keeps the stream's number for the new file. */
CLOSES(FILE *, freopen, (const char *path, const char *mode, FILE *stream), (path, mode, stream),
       stream_number(stream))
CLOSES(FILE *, freopen64, (const char *path, const char *mode, FILE *stream), (path, mode, stream),
       stream_number(stream))

CONTROLS(fcntl)
CONTROLS(fcntl64)

OPENS(open, (const char *path, int flags, ...), (path, flags, mode))
OPENS(open64, (const char *path, int flags, ...), (path, flags, mode))
OPENS(openat, (int at, const char *path, int flags, ...), (at, path, flags, mode))
OPENS(openat64, (int at, const char *path, int flags, ...), (at, path, flags, mode))

MAKES_ONE(__open_2, (const char *path, int flags), (path, flags))
MAKES_ONE(__open64_2, (const char *path, int flags), (path, flags))
MAKES_ONE(__openat_2, (int at, const char *path, int flags), (at, path, flags))
MAKES_ONE(__openat64_2, (int at, const char *path, int flags), (at, path, flags))
MAKES_ONE(creat, (const char *path, mode_t mode), (path, mode))
MAKES_ONE(creat64, (const char *path, mode_t mode), (path, mode))
MAKES_ONE(open_by_handle_at, (int at, struct file_handle *handle, int flags), (at, handle, flags))
MAKES_ONE(mkstemp, (char *name), (name))
MAKES_ONE(mkstemp64, (char *name), (name))
MAKES_ONE(mkostemp, (char *name, int flags), (name, flags))
MAKES_ONE(mkostemp64, (char *name, int flags), (name, flags))
MAKES_ONE(mkstemps, (char *name, int suffix), (name, suffix))
MAKES_ONE(mkstemps64, (char *name, int suffix), (name, suffix))
MAKES_ONE(mkostemps, (char *name, int suffix, int flags), (name, suffix, flags))
MAKES_ONE(mkostemps64, (char *name, int suffix, int flags), (name, suffix, flags))
MAKES_ONE(shm_open, (const char *name, int flags, mode_t mode), (name, flags, mode))
MAKES_ONE(memfd_create, (const char *name, unsigned flags), (name, flags))
MAKES_ONE(dup, (int fd), (fd))
MAKES_ONE(socket, (int domain, int type, int protocol), (domain, type, protocol))
MAKES_ONE(accept, (int fd, void *peer, socklen_t *size), (fd, peer, size))
MAKES_ONE(accept4, (int fd, void *peer, socklen_t *size, int flags), (fd, peer, size, flags))
MAKES_ONE(eventfd, (unsigned value, int flags), (value, flags))
MAKES_ONE(timerfd_create, (int clock, int flags), (clock, flags))
MAKES_ONE(signalfd, (int fd, const sigset_t *signals, int flags), (fd, signals, flags))
MAKES_ONE(inotify_init, (void), ())
MAKES_ONE(inotify_init1, (int flags), (flags))
MAKES_ONE(fanotify_init, (unsigned flags, unsigned open_flags), (flags, open_flags))
MAKES_ONE(posix_openpt, (int flags), (flags))

MAKES_PAIR(pipe, (int pair[2]), (pair))
MAKES_PAIR(pipe2, (int pair[2], int flags), (pair, flags))
MAKES_PAIR(socketpair, (int domain, int type, int protocol, int pair[2]),
           (domain, type, protocol, pair))

MAKES_STREAM(fopen, (const char *path, const char *mode), (path, mode))
MAKES_STREAM(fopen64, (const char *path, const char *mode), (path, mode))
MAKES_STREAM(popen, (const char *command, const char *mode), (command, mode))
MAKES_STREAM(tmpfile, (void), ())
MAKES_STREAM(tmpfile64, (void), ())

REPLACE_MAKER(DIR *, opendir, (const char *path), (path), made_directory)
/* clang-format on */

REPLACE(int, close_range, (unsigned first, unsigned last, int flags))
{
    descriptors_before_close_range(first, last, flags);
    int result = REAL(close_range)(first, last, flags);
    table_forget_range(first, last);
    return result;
}

REPLACE(void, closefrom, (int lowest))
{
    unsigned first = lowest < 0 ? 0 : lowest;
    table_forget_range(first, INT_MAX);
    REAL(closefrom)(lowest);
    table_forget_range(first, INT_MAX);
}

REPLACE(int, openpty, (int *master, int *slave, char *name, const void *mode, const void *size))
{
    int result = REAL(openpty)(master, slave, name, mode, size);
    if (result == 0)
        descriptors_forget_pair((int[]){*master, *slave});
    return result;
}

REPLACE(ssize_t, recvmsg, (int fd, struct msghdr *message, int flags))
{
    ssize_t result = REAL(recvmsg)(fd, message, flags);
    if (result >= 0)
        descriptors_forget_received(message);
    return result;
}

REPLACE(int, recvmmsg, (int fd, struct mmsghdr *messages, unsigned count, int flags, void *timeout))
{
    int result = REAL(recvmmsg)(fd, messages, count, flags, timeout);
    for (int i = 0; i < result; i++)
        descriptors_forget_received(&messages[i].msg_hdr);
    return result;
}
