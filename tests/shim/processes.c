/* Scenarios with children of every kind. */
#include "scenario.h"

#include <pthread.h>
#include <pty.h>
#include <sched.h>
#include <signal.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <sys/wait.h>

static int fd, other;
static alignas(16) char stack[256 * KIB];

static void open_both(void)
{
    fd = open_warm(FILE_A, 'a');
    other = open_warm(FILE_OTHER, 'o');
}

/* Two served reads: of an inherited descriptor, and of a new one. */
static int read_in_child(void *unused)
{
    (void)unused;
    check_row(fd, 'a', ROW);
    CHECK(dup2(open(FILE_B, O_RDONLY), fd) == fd);
    check_row(fd, 'b', ROW);
    _exit(0);
}

static void check_fork(pid_t child)
{
    if (child == 0)
        read_in_child(NULL);
    check_child(child);
    check_row(fd, 'a', 0);
    CHECK_COUNTS(3, 0);
}

static void forks(void)
{
    open_both();
    check_fork(fork());
    check_fork(_Fork());
    check_fork((pid_t)syscall(SYS_clone, SIGCHLD, 0L, 0L, 0L, 0L));
    check_fork(clone(read_in_child, stack + sizeof(stack), SIGCHLD, NULL));
}

static void standard_input(void)
{
    char row[ROW];
    off_t offset = lseek(STDIN_FILENO, 0, SEEK_CUR);
    for (uint64_t i = 0; i < 100; i++)
        CHECK(read(STDIN_FILENO, row, ROW) == ROW && holds(row, ROW, 'a', offset + i * ROW));
    CHECK_COUNTS(100, 0);
}

static void exec_chain(void)
{
    CHECK(dup2(open(FILE_A, O_RDONLY), STDIN_FILENO) == STDIN_FILENO);
    standard_input();
    closefrom(STDERR_FILENO + 1);
    CHECK(execl("/proc/self/exe", "shim-scenario", "standard_input", NULL) == 0);
}

static void killed(void)
{
    warm(open(FILE_A, O_RDONLY), 'a');
    CHECK(raise(SIGKILL) == 0);
}

/* Swaps the two files' numbers and reads both, in memory that the parent will go on using. */
static int swap_in_child(void *unused)
{
    (void)unused;
    int spare = dup(fd);
    CHECK(dup2(other, fd) == fd && dup2(spare, other) == other);
    for (int i = 0; i < 100; i++) {
        check_row(fd, 'o', 0);
        check_row(other, 'a', 0);
    }
    close_range(STDERR_FILENO + 1, ~0U, 0);
    _exit(0);
}

static void check_parent_unharmed(void)
{
    counts_reset();
    check_row(other, 'o', 0);
    check_row(fd, 'a', 0);
    CHECK_COUNTS(1, 0);
}

static atomic_bool stop;

static void *keep_reading(void *unused)
{
    while (!stop)
        check_row(fd, 'a', 0);
    return unused;
}

static void vfork_and_swap(void)
{
    /* NOLINTBEGIN(clang-analyzer-*,cert-*): the misuse that real programs make is the test */
    pid_t child = vfork();
    if (child == 0)
        swap_in_child(NULL);
    /* NOLINTEND(clang-analyzer-*,cert-*) */
    check_child(child);
}

static void vforks(void)
{
    open_both();
    vfork_and_swap();
    check_parent_unharmed();
    check_child(
        clone(swap_in_child, stack + sizeof(stack), CLONE_VM | CLONE_VFORK | SIGCHLD, NULL));
    check_parent_unharmed();
}

/* The parent's other thread fills the entry again while the child is using the same number. */
static void vforks_beside_thread(void)
{
    open_both();
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, keep_reading, NULL) == 0);
    for (int i = 0; i < 20; i++)
        vfork_and_swap();
    stop = true;
    pthread_join(thread, NULL);
    check_parent_unharmed();
}

static void forks_beside_thread(void)
{
    open_both();
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, keep_reading, NULL) == 0);
    for (int i = 0; i < 20; i++) {
        pid_t child = fork();
        if (child == 0)
            read_in_child(NULL);
        check_child(child);
    }
    stop = true;
    pthread_join(thread, NULL);
}

static int replace_for_both(void *unused)
{
    (void)unused;
    _exit(dup2(other, fd) != fd);
}

static void descriptors_without_memory(void)
{
    open_both();
    CHECK(dup(fd) >= 0);
    check_child(clone(replace_for_both, stack + sizeof(stack), CLONE_FILES | SIGCHLD, NULL));
    check_row(fd, 'o', 0);
}

static void *replace_privately(void *unused)
{
    CHECK(unshare(CLONE_FILES) == 0 && dup2(fd, other) == other);
    warm(other, 'a');
    return unused;
}

static void memory_without_descriptors(void)
{
    open_both();
    pthread_t thread;
    CHECK(pthread_create(&thread, NULL, replace_privately, NULL) == 0);
    pthread_join(thread, NULL);
    check_row(other, 'o', 0);
}

/* daemon() and forkpty() replace standard input inside libc. */
static void detaching(void)
{
    open_both();
    CHECK(dup2(fd, STDIN_FILENO) == STDIN_FILENO);
    warm(STDIN_FILENO, 'a');

    int master, done[2];
    pid_t child = forkpty(&master, NULL, NULL, NULL);
    if (child == 0) {
        check_as_kernel(STDIN_FILENO);
        _exit(0);
    }
    check_child(child);

    char byte;
    CHECK(pipe(done) == 0);
    child = fork();
    if (child == 0) {
        CHECK(daemon(1, 0) == 0);
        check_as_kernel(STDIN_FILENO);
        _exit(write(done[1], "", 1) != 1);
    }
    close(done[1]);
    check_child(child);
    CHECK(read(done[0], &byte, 1) == 1);
}

const struct scenario process_scenarios[] = {
    {"forks", forks},
    {"forks_beside_thread", forks_beside_thread},
    {"standard_input", standard_input},
    {"exec_chain", exec_chain},
    {"killed", killed},
    {"vforks", vforks},
    {"vforks_beside_thread", vforks_beside_thread},
    {"descriptors_without_memory", descriptors_without_memory},
    {"memory_without_descriptors", memory_without_descriptors},
    {"detaching", detaching},
    {0},
};
