/* Scenarios for the four calls: their arguments, their edges, and what they count. */
#include "scenario.h"

#include <signal.h>
#include <stdlib.h>
#include <sys/stat.h>

static char buf[FILE_BYTES + ROW];

static int lowest_free_descriptor(void)
{
    int fd = dup(STDERR_FILENO);
    close(fd);
    return fd;
}

static void open_errors(void)
{
    int lowest = lowest_free_descriptor();
    const struct {
        const char *path;
        int flags, result;
    } cases[] = {
        {"mnt/absent", 0, -ENOENT}, {"", 0, -ENOENT},     {"mnt", 0, -EISDIR},
        {"mnt/a/b", 0, -ENOTDIR},   {FILE_A, 2, -EINVAL}, {NULL, 0, -EINVAL},
    };
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        grainfs_file *file = (grainfs_file *)buf;
        CHECK(grainfs_open(cases[i].path, cases[i].flags, &file) == cases[i].result && !file);
    }
    CHECK(grainfs_open(FILE_A, 0, NULL) == -EINVAL);
    grainfs_close(NULL);

    CHECK(mkfifo("mnt/fifo", 0600) == 0);
    grainfs_file *fifo = open_file("mnt/fifo", 0);
    CHECK(grainfs_pread(fifo, buf, 1, 0) == -ESPIPE);
    grainfs_close(fifo);
    grainfs_close(open_warm(FILE_A, 'a'));
    CHECK(lowest_free_descriptor() == lowest);
}

/* As open() does, it waits for the holder of a lease to give way. */
static void leased_file(void)
{
    sigset_t asked;
    sigemptyset(&asked);
    sigaddset(&asked, SIGIO);
    sigprocmask(SIG_BLOCK, &asked, NULL);
    int fd = open(FILE_A, O_RDONLY);
    CHECK(fcntl(fd, F_SETLEASE, F_WRLCK) == 0);
    pid_t child = fork();
    if (child == 0) {
        check_row(open_file(FILE_A, 0), 'a', 0);
        _exit(0);
    }
    CHECK(sigwaitinfo(&asked, NULL) == SIGIO && fcntl(fd, F_SETLEASE, F_UNLCK) == 0);
    check_child(child);
}

static void check_range(grainfs_file *file, char letter, uint64_t end, size_t size, uint64_t offset)
{
    size_t expected = min_u64(size, end - min_u64(end, offset));
    buf[expected] = '!';
    CHECK(grainfs_pread(file, buf, size, offset) == (ssize_t)expected);
    CHECK(holds(buf, expected, letter, offset) && buf[expected] == '!');

    memset(buf, 0, expected);
    struct grainfs_read read = {buf, offset, (uint32_t)min_u64(size, INT32_MAX), -1};
    CHECK(grainfs_gather(file, &read, 1) == 0 && read.result == (int32_t)expected);
    CHECK(holds(buf, expected, letter, offset) && buf[expected] == '!');
}

/* Returns how many of its reads were of a size that can be served in-process. */
static uint64_t check_edges(const char *path, int flags, char letter, uint64_t end)
{
    current_case = path;
    grainfs_file *file = open_file(path, flags);
    const size_t sizes[] = {0,    1,    7,         ROW,           513, 2047,          2048,
                            4096, 4097, 128 * KIB, 128 * KIB + 1, MIB, FILE_BYTES + 1};
    const uint64_t offsets[] = {0,       1,       511,      4095,      end - ROW,     end - 1,  end,
                                end + 1, 4 * GIB, 16 * TIB, TIB << 20, INT64_MAX - 1, INT64_MAX};
    uint64_t servable = 0;
    for (size_t i = 0; i < ARRAY_COUNT(sizes); i++) {
        for (size_t j = 0; j < ARRAY_COUNT(offsets); j++) {
            check_range(file, letter, end, sizes[i], offsets[j]);
            servable += sizes[i] <= 128 * KIB ? 2 : 0;
        }
    }
    grainfs_close(file);
    return servable;
}

static void sizes_and_offsets(void)
{
    served_lately();
    uint64_t servable = check_edges(FILE_A, 0, 'a', FILE_BYTES);
    /* Reads that the file's size alone answers are not counted. */
    CHECK(served_lately() > servable / 3);
    check_edges(FILE_SMALL, GRAINFS_FINE, 's', BLOCK_BYTES);
    CHECK(served_lately() > servable / 3);

    check_edges(FILE_SMALL, 0, 's', BLOCK_BYTES);
    check_edges(FILE_OTHER, 0, 'o', 256 * KIB);
    check_edges(FILE_OTHER, GRAINFS_FINE, 'o', 256 * KIB);
    CHECK_SERVED(0);
}

static void check_bad_reads(const char *path, char letter)
{
    current_case = path;
    grainfs_file *file = open_file(path, 0);
    CHECK(grainfs_pread(file, buf, 1, (uint64_t)INT64_MAX + 1) == -EINVAL);
    CHECK(grainfs_pread(file, buf, 1, UINT64_MAX) == -EINVAL);
    CHECK(grainfs_pread(file, NULL, 1, 0) == -EFAULT);
    CHECK(grainfs_pread(file, NULL, 0, 0) == 0);
    CHECK(grainfs_gather(file, NULL, 0) == 0);
    CHECK(grainfs_gather(file, NULL, 1) == -EINVAL);

    struct grainfs_read reads[] = {
        {buf, 8, ROW, 1}, {NULL, 0, 1, 1},         {buf, UINT64_MAX, 1, 1},
        {NULL, 0, 0, 1},  {buf, 0, UINT32_MAX, 1}, {buf + ROW, 8 + ROW, ROW, 1},
    };
    const int32_t results[] = {ROW, -EFAULT, -EINVAL, 0, -EINVAL, ROW};
    memset(buf, 0, 2 * ROW);
    CHECK(grainfs_gather(file, reads, ARRAY_COUNT(reads)) == -EFAULT);
    for (size_t i = 0; i < ARRAY_COUNT(reads); i++)
        CHECK(reads[i].result == results[i]);
    CHECK(holds(buf, 2 * ROW, letter, 8));
    grainfs_close(file);
}

static void bad_reads(void)
{
    check_bad_reads(FILE_A, 'a');
    check_bad_reads(FILE_OTHER, 'o');
    CHECK(grainfs_pread(NULL, buf, 1, 0) == -EINVAL);
    CHECK(grainfs_gather(NULL, NULL, 0) == -EINVAL);
}

/* Far more reads and bytes than a lane holds, with repeats, holes in the order and all sizes. */
static void large_gather(void)
{
    enum {
        COUNT = 20000
    };
    static struct grainfs_read reads[COUNT];
    struct random random = {1};
    size_t total = 0;
    for (size_t i = 0; i < COUNT; i++) {
        uint64_t limit = i % 200 == 0 ? 128 * KIB : i % 10 == 0 ? 8 * KIB : 300;
        reads[i].size = 1 + (uint32_t)random_below(&random, limit);
        reads[i].offset = random_below(&random, i % 3 ? FILE_BYTES : 4 * KIB);
        total += reads[i].size;
    }
    grainfs_file *file = open_warm(FILE_A, 'a');
    for (int round = 0; round < 2; round++) {
        char *bytes = calloc(1, total), *next = bytes;
        CHECK(bytes);
        for (size_t i = 0; i < COUNT; next += reads[i++].size)
            reads[i].buf = next;
        CHECK(grainfs_gather(file, reads, COUNT) == 0);
        for (struct grainfs_read *read = reads; read < reads + COUNT; read++) {
            CHECK((uint64_t)read->result == min_u64(read->size, FILE_BYTES - read->offset));
            CHECK(holds(read->buf, read->result, 'a', read->offset));
        }
        CHECK_SERVED(COUNT);
        free(bytes);
    }
    grainfs_close(file);
}

static void far_into_a_sparse_file(void)
{
    const uint64_t places[] = {4 * GIB - 4, TIB - 4};
    int fd = open("mnt/sparse", O_WRONLY | O_CREAT, 0600);
    for (size_t i = 0; i < ARRAY_COUNT(places); i++)
        CHECK(pwrite(fd, &places[i], 8, (off_t)places[i]) == 8);
    CHECK(close(fd) == 0);
    request("remount");
    grainfs_file *file = open_file("mnt/sparse", 0);
    served_lately();
    for (size_t i = 0; i < 20; i++) {
        uint64_t place = places[i % 2], word;
        CHECK(grainfs_pread(file, &word, 8, place) == 8 && word == place);
        CHECK(grainfs_pread(file, &word, 8, place - 4 * GIB + 4) == 8 && word == 0);
    }
    CHECK_SERVED(40);
    grainfs_close(file);
}

static void hits_are_counted(void)
{
    grainfs_file *file = open_warm(FILE_A, 'a');
    uint64_t fine = statistic("fine", "hits"), reads = statistic("device", "reads");
    for (int i = 0; i < 10000; i++)
        check_row(file, 'a', 0);
    CHECK(statistic("fine", "hits") == fine + 10000 && statistic("device", "reads") == reads);
    CHECK_SERVED(10000);

    uint64_t misses = statistic("fine", "misses"), bytes = statistic("device", "read_bytes");
    check_row(file, 'a', MIB);
    CHECK(statistic("fine", "misses") == misses + 1);
    CHECK(statistic("device", "read_bytes") == bytes + statistic("device", "sector"));
    CHECK_SERVED(1);

    warm_pages(file, BLOCK_BYTES, 64 * KIB);
    uint64_t page = statistic("page", "hits"), own = statistic("client", "hits");
    for (int i = 0; i < 100; i++)
        CHECK(grainfs_pread(file, buf, BLOCK_BYTES, 64 * KIB) == BLOCK_BYTES);
    CHECK(statistic("page", "hits") == page + 100 && statistic("client", "hits") == own + 100);
    grainfs_close(file);
}

static void hits_make_no_system_call(void)
{
    grainfs_file *file = open_warm(FILE_A, 'a');
    warm_pages(file, 2 * BLOCK_BYTES, MIB);
    forbid_system_calls();
    check_range(file, 'a', FILE_BYTES, ROW, 0);
    check_range(file, 'a', FILE_BYTES, 9, 70);
    check_range(file, 'a', FILE_BYTES, BLOCK_BYTES, MIB + 9);
    check_range(file, 'a', FILE_BYTES, ROW, FILE_BYTES);
    exit_directly();
}

const struct scenario interface_scenarios[] = {
    {"open_errors", open_errors},
    {"leased_file", leased_file},
    {"sizes_and_offsets", sizes_and_offsets},
    {"bad_reads", bad_reads},
    {"large_gather", large_gather},
    {"far_into_a_sparse_file", far_into_a_sparse_file},
    {"hits_are_counted", hits_are_counted},
    {"hits_make_no_system_call", hits_make_no_system_call},
    {0},
};
