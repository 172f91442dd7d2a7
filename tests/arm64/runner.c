/*
 * The calls behind cmocka's macros, for a target whose libcmocka is not installed: Debian has that
 * only for machines that have enabled the architecture. The first failure ends the program.
 */
#include "unit.h"

#include <inttypes.h>
#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static jmp_buf skipping;

void print_message(const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vprintf(format, arguments);
    va_end(arguments);
}

void print_error(const char *format, ...) __attribute__((alias("print_message")));

void _fail(const char *file, int line)
{
    printf("%s:%d: failed\n", file, line);
    exit(1);
}

void _skip(const char *file, int line)
{
    printf("%s:%d: skipped\n", file, line);
    longjmp(skipping, 1);
}

static void require(bool condition, const char *file, int line)
{
    if (!condition)
        _fail(file, line);
}

void _assert_true(LargestIntegralType result, const char *expression, const char *file, int line)
{
    if (!result)
        puts(expression);
    require(result, file, line);
}

void _assert_in_range(LargestIntegralType value, LargestIntegralType minimum,
                      LargestIntegralType maximum, const char *file, int line)
{
    bool within = value >= minimum && value <= maximum;
    if (!within)
        printf("%ju is not from %ju to %ju\n", (uintmax_t)value, (uintmax_t)minimum,
               (uintmax_t)maximum);
    require(within, file, line);
}

void _assert_int_equal(LargestIntegralType a, LargestIntegralType b, const char *file, int line)
{
    _assert_in_range(a, b, b, file, line);
}

void _assert_int_not_equal(LargestIntegralType a, LargestIntegralType b, const char *file, int line)
{
    require(a != b, file, line);
}

void _assert_float_equal(float a, float n, float epsilon, const char *file, int line)
{
    require(fabsf(a - n) <= epsilon, file, line);
}

void _assert_string_equal(const char *a, const char *b, const char *file, int line)
{
    require(strcmp(a, b) == 0, file, line);
}

void _assert_memory_equal(const void *a, const void *b, size_t size, const char *file, int line)
{
    require(memcmp(a, b, size) == 0, file, line);
}

void *_test_calloc(size_t number_of_elements, size_t size, const char *file, int line)
{
    void *memory = calloc(number_of_elements, size);
    require(memory, file, line);
    return memory;
}

void _test_free(void *ptr, const char *file, int line)
{
    (void)file, (void)line;
    free(ptr);
}

static void run_fixture(CMFixtureFunction fixture, void **state)
{
    require(!fixture || fixture(state) == 0, __FILE__, __LINE__);
}

static void run_case(const struct CMUnitTest *test, void **state)
{
    printf("running %s\n", test->name);
    run_fixture(test->setup_func, state);
    if (setjmp(skipping) == 0) {
        test->test_func(state);
        printf("passed %s\n", test->name);
    }
    run_fixture(test->teardown_func, state);
}

int _cmocka_run_group_tests(const char *group_name, const struct CMUnitTest *tests,
                            size_t num_tests, CMFixtureFunction group_setup,
                            CMFixtureFunction group_teardown)
{
    (void)group_name;
    void *shared = NULL;
    setlinebuf(stdout);
    run_fixture(group_setup, &shared);
    for (size_t i = 0; i < num_tests; i++) {
        void *state = shared ? shared : tests[i].initial_state;
        run_case(&tests[i], &state);
    }
    run_fixture(group_teardown, &shared);
    return 0;
}
