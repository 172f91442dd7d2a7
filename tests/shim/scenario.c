#include "scenario.h"

#include "client/shim/tally.h"

#include <dlfcn.h>
#include <gnu/lib-names.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/shm.h>

long (*escape)(long number, ...);

static struct tally *tally;
static uint64_t seen_served, seen_mounted;

void counts_reset(void)
{
    seen_served = seen_mounted = 0;
    for (size_t i = 0; tally && i < TALLY_LINES; i++) {
        seen_served += tally->lines[i].served;
        seen_mounted += tally->lines[i].mounted;
    }
}

bool counts_were(uint64_t served, uint64_t mounted)
{
    uint64_t old_served = seen_served, old_mounted = seen_mounted;
    counts_reset();
    if (!tally || (seen_served - old_served == served && seen_mounted - old_mounted == mounted))
        return true;
    dprintf(STDERR_FILENO, "counted %" PRIu64 " served and %" PRIu64 " through the mount\n",
            seen_served - old_served, seen_mounted - old_mounted);
    return false;
}

void check_row(int fd, char letter, uint64_t offset)
{
    char row[ROW];
    CHECK(pread(fd, row, ROW, offset) == ROW);
    CHECK(holds(row, ROW, letter, offset));
}

void warm(int fd, char letter)
{
    for (int i = 0; i < WARM_READS; i++)
        check_row(fd, letter, 0);
    counts_reset();
}

int open_warm(const char *path, char letter)
{
    int fd = open(path, O_RDONLY);
    CHECK(fd >= 0);
    warm(fd, letter);
    return fd;
}

void check_as_kernel(int fd)
{
    char got[ROW] = {0}, expected[ROW] = {0};
    errno = 0;
    long expected_size = escape(SYS_pread64, fd, expected, ROW, 0L);
    int expected_errno = errno;
    errno = 0;
    CHECK(pread(fd, got, ROW, 0) == expected_size);
    CHECK(errno == expected_errno);
    CHECK(memcmp(got, expected, ROW) == 0);
}

int main(int argc, char **argv)
{
    escape = dlsym(dlopen(LIBC_SO, RTLD_NOW), "syscall");
    CHECK(escape);
    const char *segment = getenv(TALLY_VARIABLE);
    if (segment)
        tally = shmat((int)strtol(segment, NULL, 10), NULL, SHM_RDONLY);
    CHECK(tally != (void *)-1);
    counts_reset();

    const struct scenario *lists[] = {call_scenarios, descriptor_scenarios, process_scenarios,
                                      race_scenarios};
    return run_scenario(lists, ARRAY_COUNT(lists), argc, argv);
}
