#include "scenario.h"

#include "base/clock.h"

#include <jansson.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/xattr.h>

#define WARM_READS 20

void request(const char *action)
{
    char reply;
    CHECK(dprintf(STDOUT_FILENO, "%s\n", action) > 0 && read(STDIN_FILENO, &reply, 1) == 1);
}

uint64_t statistic(const char *group, const char *name)
{
    char text[8192];
    ssize_t size = getxattr("mnt", "user.grainfs.stats", text, sizeof(text));
    CHECK(size > 0);
    json_t *all = json_loadb(text, (size_t)size, 0, NULL);
    json_int_t value;
    CHECK(json_unpack(all, "{s:{s:I}}", group, name, &value) == 0);
    json_decref(all);
    return (uint64_t)value;
}

uint64_t served_lately(void)
{
    static uint64_t seen;
    uint64_t before = seen;
    seen = statistic("client", "reads");
    return seen - before;
}

static void await_statistic(const char *group, const char *name, uint64_t value)
{
    for (int tries = 0; statistic(group, name) != value; tries++) {
        CHECK(tries < 30000);
        clock_sleep(NS_PER_MS);
    }
}

void await_sessions(uint64_t count)
{
    await_statistic("client", "sessions", count);
}

void warm_pages(grainfs_file *file, size_t size, uint64_t offset)
{
    uint64_t cached = statistic("page", "bytes");
    void *bytes = malloc(size);
    CHECK(bytes && grainfs_pread(file, bytes, size, offset) == (ssize_t)size);
    free(bytes);
    await_statistic("page", "bytes", cached + size);
}

void *find_mapping(const char *name)
{
    FILE *maps = fopen("/proc/self/maps", "r");
    CHECK(maps);
    void *start = NULL;
    for (char line[512]; !start && fgets(line, sizeof(line), maps);)
        if (strstr(line, name))
            start = (void *)strtoul(line, NULL, 16);
    fclose(maps);
    return start;
}

unsigned scaled(unsigned rounds)
{
    const char *sanitizer = getenv("GRAINFS_SANITIZE");
    return sanitizer && strcmp(sanitizer, "none") != 0 ? rounds / 4 : rounds;
}

grainfs_file *open_file(const char *path, int flags)
{
    grainfs_file *file;
    CHECK(grainfs_open(path, flags, &file) == 0);
    return file;
}

grainfs_file *open_warm(const char *path, char letter)
{
    grainfs_file *file = open_file(path, 0);
    for (int i = 0; i < WARM_READS; i++)
        check_row(file, letter, 0);
    served_lately();
    return file;
}

void write_pattern(const char *path, char letter, size_t size)
{
    uint64_t *words = malloc(size);
    int fd = open(path, O_WRONLY | O_CREAT | O_TRUNC, 0644);
    CHECK(words && fd >= 0);
    for (size_t at = 0; at < size; at += 8)
        words[at / 8] = (uint64_t)letter << 56 | at;
    CHECK(write(fd, words, size) == (ssize_t)size && close(fd) == 0);
    free(words);
}

void check_row(grainfs_file *file, char letter, uint64_t offset)
{
    char row[ROW];
    CHECK(grainfs_pread(file, row, ROW, offset) == ROW);
    CHECK(holds(row, ROW, letter, offset));
}

void check_random_rows(grainfs_file *file, char letter, struct random *random, size_t count)
{
    char rows[64][ROW];
    struct grainfs_read reads[ARRAY_COUNT(rows)];
    CHECK(count <= ARRAY_COUNT(rows));
    for (size_t i = 0; i < count; i++)
        reads[i] = (struct grainfs_read){rows[i], random_below(random, ROWS) * ROW, ROW, 0};
    CHECK(grainfs_gather(file, reads, count) == 0);
    for (size_t i = 0; i < count; i++)
        CHECK(reads[i].result == ROW && holds(rows[i], ROW, letter, reads[i].offset));
}

void *map_shared(int fd, size_t size, uint64_t offset)
{
    void *map = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, (off_t)offset);
    CHECK(map != MAP_FAILED || errno == ENODEV);
    return map == MAP_FAILED ? NULL : map;
}

int main(int argc, char **argv)
{
    const struct scenario *lists[] = {interface_scenarios, interrupted_scenarios,
                                      isolation_scenarios, lifetime_scenarios,
                                      model_scenarios,     race_scenarios};
    return run_scenario(lists, ARRAY_COUNT(lists), argc, argv);
}
