/* Scenarios with threads, processes and signal handlers that read at the same time. */
#include "scenario.h"

#include "base/random.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/time.h>

#define THREADS 3
#define ROWS (FILE_BYTES / ROW)

static int fd;

static void *read_at_random(void *seed)
{
    struct random random = {(uintptr_t)seed};
    for (int i = 0; i < 20000; i++)
        check_row(fd, 'a', random_below(&random, 1000) * ROW);
    return NULL;
}

/* All the threads meet the descriptor at once. */
static void threads(void)
{
    open_warm(FILE_B, 'b'); /* while one thread attaches, others would read through the mount */
    fd = open(FILE_A, O_RDONLY);
    run_threads(THREADS, read_at_random);
    CHECK_COUNTS(THREADS * 20000, 0);
}

static _Atomic uint8_t *times_read; /* by the row, in shared memory */

static void *consume(void *unused)
{
    uint64_t row[ROW / 8];
    for (ssize_t got; (got = read(fd, row, ROW)) != 0;) {
        uint64_t offset = row[0] & (FILE_BYTES - 1);
        CHECK(got == ROW && holds(row, ROW, 'a', offset));
        times_read[offset / ROW]++;
    }
    return unused;
}

static void shared_offset(void)
{
    fd = open_warm(FILE_A, 'a');
    times_read = mmap(NULL, ROWS, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    CHECK(times_read != MAP_FAILED);
    for (int round = 1; round <= 10; round++) {
        CHECK(lseek(fd, 0, SEEK_SET) == 0);
        pid_t child = fork();
        run_threads(THREADS, consume);
        if (child == 0)
            _exit(0);
        check_child(child);
        CHECK(lseek(fd, 0, SEEK_CUR) == FILE_BYTES);
        for (size_t i = 0; i < ROWS; i++)
            CHECK(times_read[i] == round);
    }
}

static const struct {
    const char *path;
    char letter;
} files[] = {{FILE_A, 'a'}, {FILE_B, 'b'}, {FILE_OTHER, 'o'}};

static int keepers[ARRAY_COUNT(files)];

static void open_keepers(void)
{
    for (size_t i = 0; i < ARRAY_COUNT(files); i++)
        keepers[i] = open_warm(files[i].path, files[i].letter);
}

/* Each thread checks its own descriptor, and pokes at its neighbours' as they come and go. */
static void *churn(void *seed)
{
    struct random random = {(uintptr_t)seed};
    for (int i = 0; i < 2000; i++) {
        size_t file = random_below(&random, ARRAY_COUNT(files));
        int mine = fcntl(keepers[file], F_DUPFD, fd);
        char row[ROW];
        for (int round = 0; round < 3; round++) {
            check_row(mine, files[file].letter, 0);
            if (pread(fd + (int)random_below(&random, THREADS), row, ROW, 0) == ROW)
                CHECK(holds(row, ROW, row[7], 0));
        }
        close(mine);
    }
    return NULL;
}

static void reuse_race(void)
{
    open_keepers();
    fd = 100; /* clear of the numbers that libc and the reader use for a moment */
    run_threads(THREADS, churn);
}

static atomic_uint handled;

static void read_in_handler(int number)
{
    (void)number;
    int saved = errno;
    unsigned turn = handled++;
    check_row(keepers[1], 'b', turn * 9 % ROWS * ROW);
    /* The interrupted code may be looking at this very number. */
    CHECK(dup2(keepers[turn % 2 * 2], fd) == fd);
    check_row(fd, files[turn % 2 * 2].letter, 0);

    /* Armed anew each time, so that a slow handler cannot starve the main loop. */
    setitimer(ITIMER_REAL, &(struct itimerval){.it_value.tv_usec = 20 + turn % 200}, NULL);
    errno = saved;
}

static void signal_handlers(void)
{
    open_keepers();
    fd = dup(keepers[0]);
    struct sigaction action = {.sa_handler = read_in_handler, .sa_flags = SA_RESTART};
    CHECK(sigaction(SIGALRM, &action, NULL) == 0 && raise(SIGALRM) == 0);
    struct random random = {1};
    while (handled < 1000) {
        check_row(keepers[0], 'a', random_below(&random, ROWS) * ROW);
        CHECK(dup2(keepers[1], fd) == fd);
        char row[ROW];
        CHECK(pread(fd, row, ROW, 0) == ROW);

        sigset_t all, old;
        sigfillset(&all);
        sigprocmask(SIG_BLOCK, &all, &old);
        check_as_kernel(fd);
        sigprocmask(SIG_SETMASK, &old, NULL);
    }
    signal(SIGALRM, SIG_IGN);
}

const struct scenario race_scenarios[] = {
    {"threads", threads},
    {"shared_offset", shared_offset},
    {"reuse_race", reuse_race},
    {"signal_handlers", signal_handlers},
    {0},
};
