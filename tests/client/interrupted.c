/*
 * Scenarios that stop a reader in the middle of its copy from the arena, which chance seldom does.
 * The second half of its buffer is protected, and the handler of the fault does the damage.
 */
#include "scenario.h"

#include <signal.h>
#include <sys/mman.h>

#define ITEM_BYTES 2000
#define OFFSET (256 * KIB)

static size_t size; /* of the read that is interrupted */
static char *guard;
static void (*damage)(void);
static unsigned interruptions;

static void on_fault(int number)
{
    (void)number;
    interruptions++;
    damage();
    CHECK(mprotect(guard, 64 * KIB, PROT_READ | PROT_WRITE) == 0);
}

/* The read must give the file as it is afterwards, all of which has the letter `after`. */
static void check_interrupted(size_t bytes, void (*action)(void), char after)
{
    size = bytes;
    damage = action;
    write_pattern(FILE_W, 'w', FILE_BYTES);
    request("remount");
    char *memory =
        mmap(NULL, 128 * KIB, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    CHECK(memory != MAP_FAILED);
    guard = memory + 64 * KIB;
    char *buf = guard - size / 2;

    grainfs_file *file = open_file(FILE_W, 0);
    for (int i = 0; i < 10; i++)
        CHECK(grainfs_pread(file, buf, size, OFFSET) == (ssize_t)size);
    CHECK(statistic("client", "hits") > 0);

    interruptions = 0;
    struct sigaction once = {.sa_handler = on_fault, .sa_flags = SA_RESETHAND};
    CHECK(sigaction(SIGSEGV, &once, NULL) == 0);
    CHECK(mprotect(guard, 64 * KIB, PROT_NONE) == 0);
    CHECK(grainfs_pread(file, buf, size, OFFSET) == (ssize_t)size);
    CHECK(interruptions == 1 && holds(buf, size, after, OFFSET));
    grainfs_close(file);
    munmap(memory, 128 * KIB);
}

static void check_item_and_pages(void (*action)(void), char after)
{
    current_case = "an item";
    check_interrupted(ITEM_BYTES, action, after);
    current_case = "a page";
    check_interrupted(BLOCK_BYTES, action, after);
    current_case = "two pages";
    check_interrupted(2 * BLOCK_BYTES, action, after);
}

static void overwrite(void)
{
    uint64_t words[2 * BLOCK_BYTES / 8];
    for (size_t at = 0; at < size; at += 8)
        words[at / 8] = (uint64_t)'n' << 56 | (OFFSET + at);
    int fd = open(FILE_W, O_WRONLY);
    CHECK(pwrite(fd, words, size, OFFSET) == (ssize_t)size && close(fd) == 0);
}

static void overwritten_during_a_copy(void)
{
    check_item_and_pages(overwrite, 'n');
}

static void rewrite(void)
{
    write_pattern(FILE_W, 'n', FILE_BYTES);
}

static void truncated_during_a_copy(void)
{
    check_item_and_pages(rewrite, 'n');
}

/* Fills the cache with the like of what is being read. Backwards, so as not to be a scan. */
static void evict(void)
{
    char bytes[2 * BLOCK_BYTES];
    grainfs_file *other = open_file(FILE_B, 0);
    for (uint64_t at = FILE_BYTES / size * size; at; at -= size)
        for (int i = 0; i < 4; i++)
            CHECK(grainfs_pread(other, bytes, size, at - size) == (ssize_t)size);
    grainfs_close(other);
}

static void evicted_during_a_copy(void)
{
    check_item_and_pages(evict, 'w');
}

const struct scenario interrupted_scenarios[] = {
    {"overwritten_during_a_copy", overwritten_during_a_copy},
    {"truncated_during_a_copy", truncated_during_a_copy},
    {"evicted_during_a_copy", evicted_during_a_copy},
    {0},
};
