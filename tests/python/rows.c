/* grainfs_gather_rows(), with the arguments that the Python module never passes too. */
#include "grainfs.h"
#include "unit.h"

#include <errno.h>
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
    WORDS = 100,
    IDS = 10000
};

/* Word i of the file is i, so row i is {2i + 2, 2i + 3}. */
static const struct grainfs_table TABLE = {.offset = 16, .rows = 49, .row_size = 16};

static int open_words(void **state)
{
    int fd = memfd_create("words", 0);
    for (uint64_t word = 0; word < WORDS; word++)
        assert_int_equal(write(fd, &word, sizeof(word)), sizeof(word));
    char path[32];
    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
    int result = grainfs_open(path, 0, (grainfs_file **)state);
    close(fd);
    return result;
}

static int close_words(void **state)
{
    grainfs_close(*state);
    return 0;
}

static void rows_arrive_in_order_across_pieces(void **state)
{
    static uint64_t ids[IDS], rows[IDS][2];
    for (size_t i = 0; i < IDS; i++)
        ids[i] = i * 5 % TABLE.rows;
    assert_int_equal(grainfs_gather_rows(*state, &TABLE, ids, IDS, rows), 0);
    for (size_t i = 0; i < IDS; i++) {
        assert_int_equal(rows[i][0], 2 * ids[i] + 2);
        assert_int_equal(rows[i][1], 2 * ids[i] + 3);
    }
    ids[IDS - 1] = TABLE.rows;
    assert_int_equal(grainfs_gather_rows(*state, &TABLE, ids, IDS, rows), -ERANGE);
}

static void a_row_cut_short_is_an_error(void **state)
{
    uint64_t id = 49, row[2];
    const struct grainfs_table longer = {.offset = 8, .rows = 50, .row_size = 16};
    assert_int_equal(grainfs_gather_rows(*state, &longer, &id, 1, row), -ENODATA);
}

static void bad_arguments_are_refused(void **state)
{
    uint64_t id = 0, row[2];
    const struct grainfs_table bad[] = {
        {0, 1, 0},          {0, 1, UINT64_C(1) << 31},  {UINT64_MAX, 0, 16},
        {INT64_MAX, 1, 16}, {0, UINT64_C(1) << 60, 16},
    };
    for (size_t i = 0; i < sizeof(bad) / sizeof(bad[0]); i++)
        assert_int_equal(grainfs_gather_rows(*state, &bad[i], &id, 1, row), -EINVAL);
    assert_int_equal(grainfs_gather_rows(NULL, &TABLE, &id, 1, row), -EINVAL);
    assert_int_equal(grainfs_gather_rows(*state, NULL, &id, 1, row), -EINVAL);
    assert_int_equal(grainfs_gather_rows(*state, &TABLE, NULL, 1, row), -EFAULT);
    assert_int_equal(grainfs_gather_rows(*state, &TABLE, &id, 1, NULL), -EFAULT);
    assert_int_equal(grainfs_gather_rows(*state, &TABLE, NULL, 0, NULL), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(rows_arrive_in_order_across_pieces),
        cmocka_unit_test(a_row_cut_short_is_an_error),
        cmocka_unit_test(bad_arguments_are_refused),
    };
    return cmocka_run_group_tests(tests, open_words, close_words);
}
