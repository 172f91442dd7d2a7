/*
 * Scenarios in which a served descriptor's number comes to name another file. The shim sees only
 * one half of each change. A second descriptor keeps the old file open, so that a stale entry
 * would go on working.
 */
#include "scenario.h"

#include <dirent.h>
#include <dlfcn.h>
#include <pty.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/eventfd.h>
#include <sys/inotify.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/timerfd.h>

static int keeper, other;

static void open_both(void)
{
    keeper = open_warm(FILE_A, 'a');
    other = open_warm(FILE_OTHER, 'o');
}

/* Returns the lowest free number, served as FILE_A. */
static int served_number(const char *name)
{
    current_case = name;
    int fd = dup(keeper);
    warm(fd, 'a');
    check_row(fd, 'a', 0);
    CHECK_COUNTS(1, 0);
    return fd;
}

static void check_closed(int fd)
{
    CHECK(escape(SYS_dup, other) == fd);
    check_row(fd, 'o', 0);
    close(fd);
}

static void check_replaced(int fd)
{
    check_row(fd, 'o', 0);
    close(fd);
}

/* `action` is an expression that may use `fd`. */
#define AFTER(action, check) (fd = served_number(#action), (void)(action), check(fd))

static void closers(void)
{
    open_both();
    int fd;
    AFTER(close(fd), check_closed);
    AFTER(close_range(fd, fd, 0), check_closed);
    AFTER(fclose(fdopen(fd, "r")), check_closed);
    AFTER(syscall(SYS_close, fd), check_closed);
    AFTER(syscall(SYS_close_range, fd, fd, 0), check_closed);
    AFTER(dup2(other, fd), check_replaced);
    AFTER(dup3(other, fd, O_CLOEXEC), check_replaced);
    AFTER(syscall(SYS_dup3, other, fd, 0), check_replaced);
    AFTER(CHECK(freopen(FILE_OTHER, "r", fdopen(fd, "r"))), check_replaced);

    /* These take the reader's own socket with them. */
    AFTER(closefrom(fd), check_closed);
    AFTER(close_range(fd, ~0U, 0), check_closed);
    AFTER(close_range(fd, ~0U, CLOSE_RANGE_UNSHARE), check_closed);
    served_number("after closing everything");
}

static int vacated(const char *name)
{
    int fd = served_number(name);
    CHECK(escape(SYS_close, fd) == 0);
    return fd;
}

static void check_made(int fd, long made)
{
    CHECK(made == fd);
    check_as_kernel(fd);
    close(fd);
}

#define MADE_BY(maker) (fd = vacated(#maker), check_made(fd, (maker)))

/* Calls a function by its symbol, whatever the headers would make of the name. */
static long by_name(const char *name, const void *a, const void *b, long c)
{
    long (*function)(const void *, const void *, long, long) = dlsym(RTLD_DEFAULT, name);
    CHECK(function);
    return function(a, b, c, 0);
}

static int temporary(const char *function)
{
    char name[] = "temporary-XXXXXX";
    int fd = (int)by_name(function, name, NULL, 0);
    unlink(name);
    return fd;
}

static void file_makers(void)
{
    open_both();
    int fd;
    const char *opens[] = {"open", "open64", "__open_2", "__open64_2"};
    const char *opens_at[] = {"openat", "openat64", "__openat_2", "__openat64_2"};
    for (size_t i = 0; i < ARRAY_COUNT(opens); i++) {
        MADE_BY((int)by_name(opens[i], FILE_B, NULL, 0));
        MADE_BY((int)by_name(opens_at[i], (void *)AT_FDCWD, FILE_OTHER, O_RDONLY));
    }
    const char *temporaries[] = {"mkstemp",  "mkstemp64",  "mkostemp",  "mkostemp64",
                                 "mkstemps", "mkstemps64", "mkostemps", "mkostemps64"};
    for (size_t i = 0; i < ARRAY_COUNT(temporaries); i++)
        MADE_BY(temporary(temporaries[i]));

    MADE_BY((int)by_name("creat", "created", (void *)0600, 0));
    MADE_BY(creat64("created", 0600));
    MADE_BY(fileno((FILE *)by_name("fopen", FILE_OTHER, "r", 0)));
    MADE_BY(fileno(fopen64(FILE_OTHER, "r")));
    MADE_BY(fileno((FILE *)by_name("tmpfile", NULL, NULL, 0)));
    MADE_BY(fileno(tmpfile64()));
    static DIR *volatile kept; /* its number is closed under it, so it cannot be freed */
    MADE_BY(dirfd(kept = opendir(".")));
    MADE_BY(memfd_create("scenario", 0));
    MADE_BY(dup(other));
    MADE_BY(fcntl(other, F_DUPFD, 0));
    MADE_BY((int)by_name("fcntl", (void *)(long)other, (void *)F_DUPFD_CLOEXEC, 0));
    MADE_BY(syscall(SYS_openat, AT_FDCWD, FILE_OTHER, O_RDONLY));
    MADE_BY(syscall(SYS_dup, other));
    MADE_BY(syscall(SYS_fcntl, other, F_DUPFD, 0));

    struct stat status;
    CHECK(fstat(open("with-mode", O_CREAT | O_RDWR, 0400), &status) == 0);
    CHECK((status.st_mode & 0777) == 0400);
}

static int first_of(long result, const int pair[2])
{
    CHECK(result == 0);
    close(pair[1]);
    return pair[0];
}

/* Sends `other` over a pair of sockets, and returns the number that it arrives as. */
static int passed(const int sockets[2], bool many)
{
    char byte = 0;
    union {
        char bytes[CMSG_SPACE(sizeof(int))];
        struct cmsghdr header;
    } control = {.header = {.cmsg_len = CMSG_LEN(sizeof(int)),
                            .cmsg_level = SOL_SOCKET,
                            .cmsg_type = SCM_RIGHTS}};
    struct mmsghdr message = {.msg_hdr = {.msg_iov = &(struct iovec){&byte, 1},
                                          .msg_iovlen = 1,
                                          .msg_control = &control,
                                          .msg_controllen = sizeof(control)}};
    memcpy(control.bytes + CMSG_LEN(0), &other, sizeof(int));
    CHECK(sendmsg(sockets[0], &message.msg_hdr, 0) == 1);
    CHECK((many ? recvmmsg(sockets[1], &message, 1, 0, NULL)
                : recvmsg(sockets[1], &message.msg_hdr, 0)) == 1);
    int fd;
    memcpy(&fd, control.bytes + CMSG_LEN(0), sizeof(int));
    return fd;
}

/* Returns a socket in the scenario's folder with two connections waiting. */
static int listen_with_callers(void)
{
    struct sockaddr address = {.sa_family = AF_UNIX, .sa_data = "listener"};
    int listener = socket(AF_UNIX, SOCK_STREAM, 0);
    CHECK(listener >= 0 && bind(listener, &address, sizeof(address)) == 0);
    CHECK(listen(listener, 2) == 0);
    for (int i = 0; i < 2; i++)
        CHECK(connect(socket(AF_UNIX, SOCK_STREAM, 0), &address, sizeof(address)) == 0);
    unlink(address.sa_data);
    return listener;
}

static void other_makers(void)
{
    open_both();
    int fd, pair[2], sockets[2], listener = listen_with_callers();
    CHECK(socketpair(AF_UNIX, SOCK_DGRAM, 0, sockets) == 0);
    sigset_t none;
    sigemptyset(&none);

    MADE_BY(first_of(pipe(pair), pair));
    MADE_BY(first_of(pipe2(pair, 0), pair));
    MADE_BY(first_of(syscall(SYS_pipe2, pair, 0), pair));
    MADE_BY(first_of(socketpair(AF_UNIX, SOCK_STREAM, 0, pair), pair));
    MADE_BY(first_of(openpty(&pair[0], &pair[1], NULL, NULL, NULL), pair));
    MADE_BY(socket(AF_UNIX, SOCK_STREAM, 0));
    MADE_BY(accept(listener, NULL, NULL));
    MADE_BY(accept4(listener, NULL, NULL, 0));
    MADE_BY(passed(sockets, false));
    MADE_BY(passed(sockets, true));
    MADE_BY(eventfd(0, EFD_NONBLOCK));
    MADE_BY(timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK));
    MADE_BY(signalfd(-1, &none, SFD_NONBLOCK));
    MADE_BY(inotify_init1(IN_NONBLOCK));
    MADE_BY(posix_openpt(O_RDWR | O_NOCTTY));
}

/* A number that was another file's is served once it names a grainfs file. */
static void other_to_grainfs(void)
{
    open_both();
    CHECK(dup2(keeper, other) == other);
    warm(other, 'a');
    check_row(other, 'a', ROW);
    CHECK_COUNTS(1, 0);
}

static void high_numbers(void)
{
    open_both();
    struct rlimit limit;
    CHECK(getrlimit(RLIMIT_NOFILE, &limit) == 0);
    limit.rlim_cur = limit.rlim_max;
    CHECK(setrlimit(RLIMIT_NOFILE, &limit) == 0);
    setrlimit(RLIMIT_NOFILE, &(struct rlimit){MIB, MIB}); /* if we may */
    CHECK(getrlimit(RLIMIT_NOFILE, &limit) == 0);

    const int numbers[] = {500, 32767, 32768, 200000, (int)min_u64(limit.rlim_cur, MIB) - 1};
    for (size_t i = 0; i < ARRAY_COUNT(numbers); i++) {
        if ((rlim_t)numbers[i] >= limit.rlim_cur)
            continue;
        int fd = dup2(keeper, numbers[i]);
        warm(fd, 'a');
        check_row(fd, 'a', ROW);
        CHECK_COUNTS(1, 0);
        CHECK(close_range(400, ~0U, 0) == 0 && escape(SYS_dup3, other, fd, 0) == fd);
        check_replaced(fd);
    }
}

const struct scenario descriptor_scenarios[] = {
    {"closers", closers},           {"file_makers", file_makers},
    {"other_makers", other_makers}, {"other_to_grainfs", other_to_grainfs},
    {"high_numbers", high_numbers}, {0},
};
