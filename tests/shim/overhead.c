/*
 * grainfs run -- shim-overhead FILE: what the shim adds to reads of a file on another filesystem.
 *
 * Short batches alternate between the shim's functions and libc's own within one process, so both
 * meet the same noise. Each line gives the median of the pairs' ratios.
 */
#include "base/clock.h"
#include "base/util.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <gnu/lib-names.h>
#include <stdio.h>
#include <stdlib.h>

enum {
    PAIRS = 2001,
    READS_PER_BATCH = 256,
    READ_BYTES = 128
};

struct calls {
    int (*open)(const char *path, int flags, ...);
    ssize_t (*pread)(int fd, void *buf, size_t size, off_t offset);
    int (*close)(int fd);
};

static struct calls calls_of(void *library)
{
    return (struct calls){dlsym(library, "open64"), dlsym(library, "pread64"),
                          dlsym(library, "close")};
}

static void read_times(const struct calls *calls, int fd, int times)
{
    char buf[READ_BYTES];
    for (int i = 0; i < times; i++) {
        if (calls->pread(fd, buf, sizeof(buf), 0) < 0) {
            perror("shim-overhead");
            exit(1);
        }
    }
}

/* Returns nanoseconds per read. With `per_open` 0, it reads `kept`, which stays open. */
static double batch(const struct calls *calls, const char *path, int kept, int per_open)
{
    uint64_t start = clock_ns();
    if (!per_open)
        read_times(calls, kept, READS_PER_BATCH);
    for (int done = 0; per_open && done < READS_PER_BATCH; done += per_open) {
        int fd = calls->open(path, O_RDONLY);
        read_times(calls, fd, per_open);
        calls->close(fd);
    }
    return (double)(clock_ns() - start) / READS_PER_BATCH;
}

static int compare(const void *a, const void *b)
{
    double x = *(const double *)a, y = *(const double *)b;
    return (x > y) - (x < y);
}

static double median(double values[PAIRS])
{
    qsort(values, PAIRS, sizeof(*values), compare);
    return values[PAIRS / 2];
}

int main(int argc, char **argv)
{
    struct calls shim = calls_of(RTLD_DEFAULT), libc = calls_of(dlopen(LIBC_SO, RTLD_NOW));
    if (argc != 2 || shim.pread == libc.pread) {
        fputs("usage: grainfs run -- shim-overhead FILE\n", stderr);
        return 2;
    }
    int kept = shim.open(argv[1], O_RDONLY);

    static const int cases[] = {0, 1, 4, 16, 64};
    static double base[PAIRS], ratios[PAIRS];
    puts("reads per open  libc ns/read  shim adds");
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        for (int pair = 0; pair < PAIRS; pair++) {
            base[pair] = batch(&libc, argv[1], kept, cases[i]);
            ratios[pair] = batch(&shim, argv[1], kept, cases[i]) / base[pair];
        }
        printf(cases[i] ? "%14d" : "     kept open", cases[i]);
        printf("  %12.0f  %8.1f%%\n", median(base), 100 * (median(ratios) - 1));
    }
    return 0;
}
