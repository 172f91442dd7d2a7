/* The memory device, and the fault layer over it. */
#include "device/fault.h"
#include "device/memory.h"
#include "support.h"

#include <errno.h>
#include <pthread.h>

#define SECTOR UINT64_C(512)

struct stack {
    struct device *memory, *fault;
};

static struct stack stack_create(void)
{
    struct stack stack;
    assert_int_equal(memory_device_create(MIB, SECTOR, &stack.memory), 0);
    assert_int_equal(fault_create(stack.memory, &stack.fault), 0);
    return stack;
}

static void a_clone_goes_its_own_way(void **state)
{
    (void)state;
    struct device *first = NULL;
    struct device *second = NULL;
    assert_int_equal(memory_device_create(MIB + 1, SECTOR, &first), -EINVAL);
    assert_int_equal(memory_device_create(MIB, SECTOR, &first), 0);
    assert_int_equal(fill(first, 1, 100 * KIB, 0), 0);
    assert_int_equal(memory_device_clone(first, 0, &second), 0);
    assert_int_equal(fill(first, 2, SECTOR, 0), 0);
    assert_int_equal(fill(second, 3, SECTOR, SECTOR), 0);
    assert_int_equal(sector_value(first, SECTOR), 1);
    device_close(first);
    assert_int_equal(sector_value(second, 0), 1);
    assert_int_equal(sector_value(second, 99 * KIB), 1);
    assert_int_equal(sector_value(second, 500 * KIB), 0);

    char text[6];
    assert_int_equal(memory_device_poke(second, "grain", 6, 64 * KIB - 3), 0);
    assert_int_equal(memory_device_peek(second, text, 6, 64 * KIB - 3), 0);
    assert_string_equal(text, "grain");
    assert_int_equal(memory_device_peek(second, text, 6, MIB - 5), -EIO);
    device_close(second);
}

static void only_a_flush_makes_writes_durable(void **state)
{
    (void)state;
    struct stack stack = stack_create();
    assert_int_equal(fill(stack.fault, 1, 2 * SECTOR, 0), 0);
    assert_int_equal(fill(stack.fault, 2, 2 * SECTOR, SECTOR), 0);
    assert_int_equal(sector_value(stack.fault, 0), 1);
    assert_int_equal(sector_value(stack.fault, SECTOR), 2);
    assert_int_equal(sector_value(stack.memory, 0), 0);
    assert_int_equal(device_flush(stack.fault), 0);
    assert_int_equal(sector_value(stack.memory, 0), 1);
    assert_int_equal(sector_value(stack.memory, SECTOR), 2);
    device_close(stack.fault);
}

/* Two sectors hold 1 durably, and are overwritten by 2 and then by 3 before the power goes. */
static void a_cut_has_every_outcome_and_no_other(void **state)
{
    (void)state;
    bool seen[4][4] = {0};
    for (uint64_t seed = 0; seed < 1000; seed++) {
        struct stack stack = stack_create();
        fault_cut_at(stack.fault, 5);
        assert_int_equal(fill(stack.fault, 1, 2 * SECTOR, 0), 0);
        assert_int_equal(device_flush(stack.fault), 0);
        assert_int_equal(fill(stack.fault, 2, 2 * SECTOR, 0), 0);
        assert_int_equal(fill(stack.fault, 3, 2 * SECTOR, 0), 0);
        struct device *copy = NULL;
        assert_int_equal(memory_device_clone(stack.memory, 0, &copy), 0);
        assert_int_equal(fault_settle(stack.fault, seed, copy), 0);

        assert_false(fault_is_cut(stack.fault));
        assert_int_equal(device_flush(stack.fault), -EIO);
        assert_true(fault_is_cut(stack.fault));
        assert_int_equal(fill(stack.fault, 4, SECTOR, 0), -EIO);
        assert_int_equal(sector_value(stack.fault, 0), -EIO);
        assert_int_equal(fault_restore(stack.fault, seed), 0);

        int first = sector_value(stack.fault, 0);
        int second = sector_value(stack.fault, SECTOR);
        assert_in_range(first, 1, 3);
        assert_in_range(second, 1, 3);
        assert_int_equal(sector_value(copy, 0), first);
        assert_int_equal(sector_value(copy, SECTOR), second);
        seen[first & 3][second & 3] = true;
        device_close(copy);
        device_close(stack.fault);
    }
    for (int first = 1; first <= 3; first++)
        for (int second = 1; second <= 3; second++)
            assert_true(seen[first][second]);
}

static void errors_strike_where_they_are_aimed(void **state)
{
    (void)state;
    struct stack stack = stack_create();
    fault_fail(stack.fault,
               &(struct fault_rule){
                   .ops = FAULT_WRITE, .start = SECTOR, .end = 2 * SECTOR, .skip = 1, .count = 1});
    assert_int_equal(fill(stack.fault, 1, SECTOR, SECTOR), 0);
    assert_int_equal(fill(stack.fault, 2, SECTOR, 0), 0);
    assert_int_equal(fill(stack.fault, 2, SECTOR, 2 * SECTOR), 0);
    assert_int_equal(fill(stack.fault, 3, 2 * SECTOR, 0), -EIO);
    assert_int_equal(sector_value(stack.fault, SECTOR), 1);
    assert_int_equal(fill(stack.fault, 4, SECTOR, SECTOR), 0);

    fault_fail(stack.fault, &(struct fault_rule){.ops = FAULT_READ | FAULT_FLUSH});
    assert_int_equal(sector_value(stack.fault, 0), -EIO);
    assert_int_equal(device_flush(stack.fault), -EIO);
    assert_int_equal(sector_value(stack.memory, SECTOR), 0);
    fault_fail(stack.fault, NULL);
    assert_int_equal(sector_value(stack.fault, SECTOR), 4);
    device_close(stack.fault);
}

static bool ignore_first_flush(void *context, const struct fault_event *event)
{
    int *flushes = context;
    return event->op != FAULT_FLUSH || ++*flushes > 1;
}

static void a_watcher_can_ignore_a_flush(void **state)
{
    (void)state;
    struct stack stack = stack_create();
    int flushes = 0;
    fault_watch(stack.fault, ignore_first_flush, &flushes);
    assert_int_equal(fill(stack.fault, 1, SECTOR, 0), 0);
    assert_int_equal(device_flush(stack.fault), 0);
    assert_int_equal(sector_value(stack.memory, 0), 0);
    assert_int_equal(device_flush(stack.fault), 0);
    assert_int_equal(sector_value(stack.memory, 0), 1);
    device_close(stack.fault);
}

struct slow_read {
    struct device *device;
    atomic_int value;
};

static void *read_slowly(void *context)
{
    struct slow_read *read = context;
    read->value = sector_value(read->device, SECTOR);
    return NULL;
}

static void a_held_read_returns_the_bytes_from_before_a_write(void **state)
{
    (void)state;
    struct stack stack = stack_create();
    assert_int_equal(fill(stack.fault, 1, SECTOR, SECTOR), 0);
    fault_hold_read(stack.fault, SECTOR, 2 * SECTOR);
    assert_int_equal(sector_value(stack.fault, 0), 0);
    struct slow_read read = {.device = stack.fault};
    pthread_t thread;
    assert_int_equal(pthread_create(&thread, NULL, read_slowly, &read), 0);
    assert_true(fault_await_read(stack.fault));
    assert_int_equal(fill(stack.fault, 2, SECTOR, SECTOR), 0);
    assert_int_equal(sector_value(stack.fault, SECTOR), 2);
    assert_int_equal(read.value, 0);
    fault_release_read(stack.fault);
    pthread_join(thread, NULL);
    assert_int_equal(read.value, 1);
    device_close(stack.fault);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_clone_goes_its_own_way),
        cmocka_unit_test(only_a_flush_makes_writes_durable),
        cmocka_unit_test(a_cut_has_every_outcome_and_no_other),
        cmocka_unit_test(errors_strike_where_they_are_aimed),
        cmocka_unit_test(a_watcher_can_ignore_a_flush),
        cmocka_unit_test(a_held_read_returns_the_bytes_from_before_a_write),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
