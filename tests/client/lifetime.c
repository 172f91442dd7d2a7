/* Scenarios in which a handle outlives something: its process, its name, its mount, its daemon. */
#include "scenario.h"

#include "base/clock.h"

#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>

static void forked_children(void)
{
    grainfs_file *file = open_warm(FILE_A, 'a');
    pid_t children[4];
    for (size_t i = 0; i <= ARRAY_COUNT(children); i++) {
        bool child = i < ARRAY_COUNT(children);
        if (child && (children[i] = fork()) != 0)
            continue;
        struct random random = {i};
        for (int round = 0; round < 50; round++)
            check_random_rows(file, 'a', &random, 20);
        if (child) {
            grainfs_close(file);
            _exit(0);
        }
    }
    for (size_t i = 0; i < ARRAY_COUNT(children); i++)
        check_child(children[i]);
    await_sessions(1);
    check_row(file, 'a', 0);
    CHECK_SERVED(5 * 50 * 20 + 1);
    grainfs_close(file);
}

static void socket_closed_by_the_program(void)
{
    grainfs_file *file = open_warm(FILE_A, 'a');
    struct random random = {1};
    for (int round = 0; round < 10; round++) {
        closefrom(100);
        check_random_rows(file, 'a', &random, 64);
    }
    /* What the program has since put under the socket's number is not the library's to close. */
    for (int fd = 890; fd < 910; fd++)
        CHECK(dup2(STDERR_FILENO, fd) == fd);
    await_sessions(0);
    served_lately();
    check_row(file, 'a', 0);
    CHECK_SERVED(1);
    for (int fd = 890; fd < 910; fd++)
        CHECK(close(fd) == 0);
    grainfs_close(file);
}

static void unlinked_and_replaced(void)
{
    grainfs_file *a = open_warm(FILE_A, 'a'), *b = open_warm(FILE_B, 'b');
    CHECK(unlink(FILE_A) == 0 && rename(FILE_W, FILE_B) == 0);
    write_pattern(FILE_A, 'n', FILE_BYTES);
    grainfs_file *files[] = {a, b, open_file(FILE_A, 0), open_file(FILE_B, 0)};
    struct random random = {1};
    for (size_t i = 0; i < ARRAY_COUNT(files); i++) {
        check_row(files[i], "abnw"[i], 0);
        check_random_rows(files[i], "abnw"[i], &random, 64);
        CHECK_SERVED(65);
        grainfs_close(files[i]);
    }
}

/* Each file takes over its predecessor's name, slot and memory, and at times its inode. */
static void successive_files(void)
{
    for (const char *letter = "ABCDEFGHIJKLMNOPQRSTUVWXYZ"; *letter; letter++) {
        write_pattern("mnt/new", *letter, MIB);
        int fd = open("mnt/new", O_RDONLY);
        CHECK(fsync(fd) == 0 && close(fd) == 0);
        grainfs_close(open_warm("mnt/new", *letter));
        CHECK(*letter % 4 == 0 || unlink("mnt/new") == 0);
    }
}

static void more_files_than_slots(void)
{
    static grainfs_file *files[300];
    for (size_t i = 0; i < ARRAY_COUNT(files); i++) {
        char path[32];
        snprintf(path, sizeof(path), "mnt/%zu", i);
        write_pattern(path, (char)(i % 127), ROW);
        files[i] = open_file(path, GRAINFS_FINE);
    }
    served_lately();
    for (size_t i = 0; i < ARRAY_COUNT(files); i++)
        check_row(files[i], (char)(i % 127), 0);
    uint64_t served = served_lately();
    CHECK(served > 0 && served < ARRAY_COUNT(files));
    for (size_t i = 0; i < ARRAY_COUNT(files); i++)
        grainfs_close(files[i]);
}

static void stores_through_a_mapping(void)
{
    grainfs_file *file = open_warm(FILE_W, 'w');
    int fd = open(FILE_W, O_RDWR);
    uint64_t *map = map_shared(fd, BLOCK_BYTES, 0), word;
    CHECK(close(fd) == 0);
    for (uint64_t value = 1; map && value <= 10; value++) {
        map[1] = value;
        CHECK(grainfs_pread(file, &word, 8, 8) == 8 && word == value);
    }
    CHECK_SERVED(0);
    if (map) {
        map[1] = 11;
        munmap(map, BLOCK_BYTES);
    }
    /* The daemon hears of the last close a little later. */
    for (int tries = 0; map && !served_lately(); tries++) {
        CHECK(tries < 30000 && grainfs_pread(file, &word, 8, 8) == 8 && word == 11);
        clock_sleep(NS_PER_MS);
    }
    grainfs_close(file);
}

/* Even the cached row fails, as it does on the dead mount. */
static void check_dead(grainfs_file *file)
{
    char row[ROW];
    struct grainfs_read reads[] = {{row, 0, ROW, 0}, {row, MIB, ROW, 0}};
    CHECK(grainfs_pread(file, row, ROW, 0) == -ENOTCONN);
    CHECK(grainfs_gather(file, reads, 2) == -ENOTCONN && reads[1].result == -ENOTCONN);
}

static void check_daemon_going(const char *how)
{
    grainfs_file *old = open_warm(FILE_A, 'a');
    request(how);
    check_dead(old);
    CHECK(!find_mapping("grainfs-arena") && !find_mapping("grainfs-session"));

    request("mount");
    write_pattern(FILE_A, 'n', FILE_BYTES);
    grainfs_file *fresh = open_warm(FILE_A, 'n');
    check_row(fresh, 'n', 0);
    CHECK_SERVED(1);
    check_dead(old);
    pid_t child = fork();
    if (child == 0) {
        check_dead(old);
        check_row(fresh, 'n', 0);
        _exit(0);
    }
    check_child(child);
    grainfs_close(old);
    grainfs_close(fresh);
}

static void daemon_killed(void)
{
    check_daemon_going("kill");
}

static void daemon_terminated(void)
{
    check_daemon_going("terminate");
}

static void unmounted_with_a_handle_open(void)
{
    grainfs_file *file = open_warm(FILE_A, 'a');
    request("umount_is_refused");
    check_row(file, 'a', MIB);
    CHECK_SERVED(1);

    request("detach");
    struct random random = {1};
    check_random_rows(file, 'a', &random, 64);
    grainfs_close(file);
    request("await_exit");
}

/* Being attached keeps no mount busy, and the old arenas do not pile up. */
static void remounts(void)
{
    void *first = NULL;
    for (int round = 0; round < 3; round++) {
        grainfs_file *file = open_warm(FILE_A, 'a');
        check_row(file, 'a', 0);
        CHECK_SERVED(1);
        grainfs_close(file);
        CHECK(find_mapping("grainfs-arena") != first);
        first = find_mapping("grainfs-arena");
        request("remount");
    }
}

const struct scenario lifetime_scenarios[] = {
    {"forked_children", forked_children},
    {"socket_closed_by_the_program", socket_closed_by_the_program},
    {"unlinked_and_replaced", unlinked_and_replaced},
    {"successive_files", successive_files},
    {"more_files_than_slots", more_files_than_slots},
    {"stores_through_a_mapping", stores_through_a_mapping},
    {"daemon_killed", daemon_killed},
    {"daemon_terminated", daemon_terminated},
    {"unmounted_with_a_handle_open", unmounted_with_a_handle_open},
    {"remounts", remounts},
    {0},
};
