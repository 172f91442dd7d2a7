#include "base/error.h"
#include "base/size.h"
#include "base/util.h"
#include "unit.h"

#include <errno.h>
#include <string.h>

static void sizes_read_as_people_type_them(void **state)
{
    (void)state;
    static const struct {
        const char *text;
        uint64_t bytes;
    } cases[] = {
        {"0", 0},          {"4096", 4096},       {"512B", 512},       {"64M", 64 * MIB},
        {"64m", 64 * MIB}, {"64MB", 64 * MIB},   {"64MiB", 64 * MIB}, {" 64 mib\r\n", 64 * MIB},
        {".5k", 512},      {"1.5G", 1536 * MIB}, {"010K", 10 * KIB},  {"2T", 2 * TIB},
    };
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        uint64_t bytes = 1;
        assert_int_equal(size_parse(cases[i].text, &bytes, NULL), 0);
        assert_int_equal(bytes, cases[i].bytes);
    }
}

static void bad_sizes_are_named(void **state)
{
    (void)state;
    static const char *const cases[] = {
        "",    "M",    "-1G", "1.5", "1,5G", "64X",
        "1G1", "0x10", "1e3", ".",   "8E",   "999999999999999999999999999999999999999999E"};
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        uint64_t bytes;
        struct error error;
        assert_true(size_parse(cases[i], &bytes, &error) < 0);
        assert_non_null(strstr(error.text, cases[i]));
    }
}

static void counts_keep_to_their_range(void **state)
{
    (void)state;
    uint64_t count = 0;
    assert_int_equal(count_parse(" 12 ", 1, 12, &count, NULL), 0);
    assert_int_equal(count, 12);
    assert_int_equal(count_parse("13", 1, 12, &count, NULL), -EINVAL);
    assert_int_equal(count_parse("-1", 0, UINT64_MAX, &count, NULL), -EINVAL);
    assert_int_equal(count_parse("18446744073709551616", 0, UINT64_MAX, &count, NULL), -EINVAL);
}

static void sizes_print_in_the_largest_unit(void **state)
{
    (void)state;
    assert_string_equal(size_format(512).text, "512 B");
    assert_string_equal(size_format(64 * MIB).text, "64 MiB");
    assert_string_equal(size_format(1536 * MIB).text, "1.5 GiB");
}

static void an_error_stays_on_one_line(void **state)
{
    (void)state;
    struct error error;
    assert_int_equal(error_set(&error, -ENOENT, "no %s", "such\nfile"), -ENOENT);
    error_prefix(&error, "a\tb");
    assert_string_equal(error.text, "a?b: no such?file");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sizes_read_as_people_type_them),
        cmocka_unit_test(bad_sizes_are_named),
        cmocka_unit_test(counts_keep_to_their_range),
        cmocka_unit_test(sizes_print_in_the_largest_unit),
        cmocka_unit_test(an_error_stays_on_one_line),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
