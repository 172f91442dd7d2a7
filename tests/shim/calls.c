/* Scenarios for the read calls themselves: every form, and what must be left to the kernel. */
#include "scenario.h"

#include <dlfcn.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/uio.h>
#include <sys/wait.h>

/* Finding a function by name keeps the headers from choosing the form or judging its arguments. */
static long call(const char *name, long a, const void *b, long c, long d, long e)
{
    current_case = name;
    long (*function)(long, const void *, long, long, long) = dlsym(RTLD_DEFAULT, name);
    CHECK(function);
    return function(a, b, c, d, e);
}

static void every_form(void)
{
    static const struct {
        const char *name;
        bool vectored;
        long d, e; /* the fourth and fifth arguments */
        bool moves;
    } forms[] = {
        {"pread", false, 4096, 0, false},
        {"pread64", false, 4096, 0, false},
        {"__pread64", false, 4096, 0, false},
        {"__pread_chk", false, 4096, ROW, false},
        {"__pread64_chk", false, 4096, ROW, false},
        {"preadv", true, 4096, 0, false},
        {"preadv64", true, 4096, 0, false},
        {"preadv2", true, 4096, 0, false},
        {"preadv64v2", true, 4096, 0, false},
        {"preadv2", true, -1, 0, true},
        {"preadv64v2", true, -1, 0, true},
        {"read", false, 0, 0, true},
        {"__read", false, 0, 0, true},
        {"__read_chk", false, ROW, 0, true},
        {"readv", true, 0, 0, true},
    };
    int fd = open_warm(FILE_A, 'a');
    for (size_t i = 0; i < ARRAY_COUNT(forms); i++) {
        char row[ROW] = {0};
        struct iovec parts[] = {{row, 5}, {NULL, 0}, {row + 5, ROW - 5}};
        CHECK(lseek(fd, 800, SEEK_SET) == 800);
        errno = EDOM;
        CHECK(call(forms[i].name, fd, forms[i].vectored ? (void *)parts : row,
                   forms[i].vectored ? 3 : ROW, forms[i].d, forms[i].e) == ROW);
        CHECK(errno == EDOM);
        CHECK(holds(row, ROW, 'a', forms[i].moves ? 800 : 4096));
        CHECK(lseek(fd, 0, SEEK_CUR) == (off_t)(forms[i].moves ? 800 + ROW : 800));
        CHECK_COUNTS(1, 0);
    }
}

static void end_of_file(void)
{
    int fd = open_warm(FILE_A, 'a');
    char buf[3 * ROW];
    struct iovec parts[] = {{buf, ROW}, {buf + ROW, ROW}, {buf + 2 * ROW, ROW}};
    CHECK(pread(fd, buf, ROW, FILE_BYTES - 8) == 8 && holds(buf, 8, 'a', FILE_BYTES - 8));
    CHECK(pread(fd, buf, ROW, FILE_BYTES) == 0);
    CHECK(pread(fd, buf, ROW, TIB) == 0);
    CHECK(preadv(fd, parts, 3, FILE_BYTES - 136) == 136 && holds(buf, 136, 'a', FILE_BYTES - 136));
    CHECK_COUNTS(4, 0);

    CHECK(lseek(fd, -8, SEEK_END) == FILE_BYTES - 8);
    CHECK(read(fd, buf, ROW) == 8 && holds(buf, 8, 'a', FILE_BYTES - 8));
    CHECK(read(fd, buf, ROW) == 0);
    CHECK(lseek(fd, 0, SEEK_CUR) == FILE_BYTES);
    CHECK_COUNTS(0, 2);
}

static void doubtful_arguments(void)
{
    static char buf[256 * KIB];
    int fd = open_warm(FILE_A, 'a');
    struct iovec row = {buf, ROW}, huge = {buf, SIZE_MAX}, null = {NULL, ROW};
    const struct {
        const char *name;
        const void *b;
        long c, d, e;
        int error;
    } cases[] = {
        {"pread", buf, ROW, -8, 0, EINVAL},
        {"pread", buf, ROW, INT64_MAX - 8, 0, EINVAL},
        {"pread", NULL, ROW, 0, 0, EFAULT},
        {"pread", buf, -1, 0, 0, EFAULT},
        {"read", NULL, ROW, 0, 0, EFAULT},
        {"readv", NULL, 1, 0, 0, EFAULT},
        {"readv", &row, -1, 0, 0, EINVAL},
        {"readv", &row, 2000, 0, 0, EINVAL},
        {"readv", &null, 1, 0, 0, EFAULT},
        {"preadv", &huge, 1, 0, 0, EINVAL},
        {"preadv", &row, 1, -1, 0, EINVAL},
        {"preadv2", &row, 1, -2, 0, EINVAL},
        {"preadv2", &row, 1, 0, 1 << 30, EOPNOTSUPP},
    };
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        CHECK(call(cases[i].name, fd, cases[i].b, cases[i].c, cases[i].d, cases[i].e) == -1);
        CHECK(errno == cases[i].error);
        CHECK(lseek(fd, 0, SEEK_CUR) == 0);
        CHECK_COUNTS(0, 1);
    }

    struct iovec twice[] = {row, row};
    CHECK(preadv(fd, twice, 2, 0) == 2 * ROW && holds(buf, ROW, 'a', ROW));
    CHECK(pread(fd, buf, 0, 0) == 0);
    CHECK(pread(fd, buf, sizeof(buf), 0) == sizeof(buf) && holds(buf, sizeof(buf), 'a', 0));
    CHECK_COUNTS(0, 3);
    CHECK(pread(fd, buf, 128 * KIB, 8) == 128 * KIB && holds(buf, 128 * KIB, 'a', 8));
    CHECK_COUNTS(1, 0);

    CHECK(call("readv", open(FILE_OTHER, O_RDONLY), (void *)8, 1, 0, 0) == -1 && errno == EFAULT);
    check_as_kernel(-1);
    check_as_kernel(INT32_MAX);
    CHECK_COUNTS(0, 0);
}

static void doubtful_descriptors(void)
{
    int fd = open_warm(FILE_A, 'a');
    const int unreadable[] = {O_WRONLY, O_PATH, O_ACCMODE};
    for (size_t i = 0; i < ARRAY_COUNT(unreadable); i++) {
        int other = open(FILE_A, unreadable[i]);
        CHECK(other >= 0);
        for (int round = 0; round < WARM_READS; round++)
            check_as_kernel(other);
    }
    check_as_kernel(open("mnt", O_RDONLY));

    int direct = open(FILE_A, O_RDONLY | O_DIRECT);
    warm(direct, 'a');
    check_row(direct, 'a', 0);
    CHECK_COUNTS(0, 1);
    check_row(open_warm(FILE_SMALL, 's'), 's', 0);
    CHECK_COUNTS(0, 1);
    check_row(open_warm(FILE_OTHER, 'o'), 'o', 0);
    CHECK_COUNTS(0, 0);

    CHECK(fcntl(fd, F_SETFL, O_DIRECT) == 0);
    check_row(fd, 'a', 0);
    CHECK_COUNTS(0, 1);
    CHECK(fcntl(fd, F_SETFL, 0) == 0);
    check_row(fd, 'a', 0);
    CHECK_COUNTS(1, 0);
}

static void fortified_overflow(void)
{
    int fd = open_warm(FILE_A, 'a');
    const char *names[] = {"__read_chk", "__pread_chk", "__pread64_chk"};
    for (size_t i = 0; i < ARRAY_COUNT(names); i++) {
        pid_t child = fork();
        if (child == 0) {
            char row[ROW];
            setrlimit(RLIMIT_CORE, &(struct rlimit){0, 0});
            signal(SIGABRT, SIG_DFL); /* not a sanitizer's handler */
            close(STDERR_FILENO);
            _exit((int)call(names[i], fd, row, ROW, 8, 8));
        }
        int status;
        CHECK(waitpid(child, &status, 0) == child);
        CHECK(WIFSIGNALED(status) && WTERMSIG(status) == SIGABRT);
    }
}

static void *read_when_cancelled(void *fd)
{
    static char row[ROW];
    pthread_cancel(pthread_self());
    return (void *)read(*(int *)fd, row, ROW);
}

static void cancellation(void)
{
    int fd = open_warm(FILE_A, 'a');
    pthread_t thread;
    void *result;
    CHECK(pthread_create(&thread, NULL, read_when_cancelled, &fd) == 0);
    CHECK(pthread_join(thread, &result) == 0 && result == PTHREAD_CANCELED);
    CHECK(lseek(fd, 0, SEEK_CUR) == 0);
}

static void own_writes(void)
{
    int fd = open(FILE_W, O_RDWR);
    warm(fd, 'w');
    uint64_t word, value = 42;
    CHECK(read(fd, &word, 8) == 8 && write(fd, &value, 8) == 8);
    CHECK(pread(fd, &word, 8, 8) == 8 && word == value);
    CHECK(pwrite(fd, &value, 8, FILE_BYTES) == 8);
    CHECK(pread(fd, &word, 8, FILE_BYTES) == 8 && word == value);
    CHECK(ftruncate(fd, 8) == 0 && pread(fd, &word, 8, 8) == 0);
    CHECK_COUNTS(4, 0);

    /* From here on the reader declines, at times after read() has claimed its range. */
    CHECK(ftruncate(fd, FILE_BYTES) == 0);
    uint64_t *map = mmap(NULL, BLOCK_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    if (map == MAP_FAILED && errno == ENODEV)
        return; /* the kernel is too old to map a direct file */
    CHECK(map != MAP_FAILED);
    map[2] = 43;
    CHECK(pread(fd, &word, 8, 16) == 8 && word == 43);
    CHECK(read(fd, &word, 8) == 8 && word == 43 && lseek(fd, 0, SEEK_CUR) == 24);
    CHECK_COUNTS(0, 2);
}

static void advice_errors(void)
{
    int fd = open_warm(FILE_A, 'a'), pair[2];
    CHECK(pipe(pair) == 0);
    for (int advice = POSIX_FADV_NORMAL; advice <= POSIX_FADV_NOREUSE; advice++) {
        CHECK(posix_fadvise(fd, 0, 0, advice) == 0);
        CHECK(posix_fadvise(fd, 0, -1, advice) == EINVAL);
        CHECK(posix_fadvise(pair[0], 0, 0, advice) == ESPIPE);
        CHECK(posix_fadvise(-1, 0, 0, advice) == EBADF);
        check_row(fd, 'a', 0);
        CHECK_COUNTS(1, 0);
    }
    CHECK(posix_fadvise(fd, 0, 0, 99) == EINVAL);
    CHECK(readahead(open(FILE_A, O_WRONLY), 0, 4096) == -1 && errno == EBADF);
}

/* Other files use up the shim's willingness to look, just before each read of grainfs. */
static void among_other_files(void)
{
    int fd = open(FILE_A, O_RDONLY);
    for (uint64_t i = 0; i < 1000; i++) {
        int other = open(FILE_OTHER, O_RDONLY);
        check_row(other, 'o', i * ROW);
        close(other);
        if (i >= 100)
            check_row(fd, 'a', i * ROW);
    }
    CHECK_COUNTS(900, 0);
}

static void one_read_each(void)
{
    for (uint64_t i = 0; i < 200; i++) {
        int fd = open(FILE_A, O_RDONLY);
        check_row(fd, 'a', i * ROW);
        close(fd);
    }
    CHECK_COUNTS(200, 0);
}

static void hits_make_no_system_call(void)
{
    int fd = open_warm(FILE_A, 'a');
    forbid_system_calls();
    for (int i = 0; i < WARM_READS; i++)
        check_row(fd, 'a', 0);
    exit_directly();
}

const struct scenario call_scenarios[] = {
    {"hits_make_no_system_call", hits_make_no_system_call},
    {"every_form", every_form},
    {"end_of_file", end_of_file},
    {"doubtful_arguments", doubtful_arguments},
    {"doubtful_descriptors", doubtful_descriptors},
    {"fortified_overflow", fortified_overflow},
    {"cancellation", cancellation},
    {"own_writes", own_writes},
    {"advice_errors", advice_errors},
    {"among_other_files", among_other_files},
    {"one_read_each", one_read_each},
    {0},
};
