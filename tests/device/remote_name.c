/* What rbd: names mean, and which are refused before any cluster is looked for. */
#include "device/remote_name.h"
#include "base/util.h"
#include "device/device.h"
#include "unit.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static const char *shown(const char *part)
{
    return part ? part : "-";
}

static void names_come_apart(void **state)
{
    (void)state;
    static const char *const cases[][2] = {
        {"rbd:pool/image", "pool||image|-|-|-"},
        {"rbd:pool/image@v1", "pool||image|v1|-|-"},
        {"rbd:pool/team/an image@12:30", "pool|team|an image|12:30|-|-"},
        {"rbd:pool/a:b:id=reader", "pool||a:b|-|reader|-"},
        {"rbd:p/i@s:conf=/etc/a@b/c.conf:id=u", "p||i|s|u|/etc/a@b/c.conf"},
        {"rbd:p/i:id=u:conf=/c", "p||i|-|u|/c"},
    };
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        struct remote_name name;
        char parts[256];
        assert_int_equal(remote_name_parse(cases[i][0], &name, NULL), 0);
        snprintf(parts, sizeof(parts), "%s|%s|%s|%s|%s|%s", name.pool, name.space, name.image,
                 shown(name.snapshot), shown(name.user), shown(name.conf));
        assert_string_equal(parts, cases[i][1]);
    }
}

static void malformed_names_are_explained(void **state)
{
    (void)state;
    static const char *const cases[] = {"rbd:",        "rbd:image",   "rbd:/image",
                                        "rbd:pool/",   "rbd:p/i@",    "rbd:p/@s",
                                        "rbd:a/b/c/d", "rbd:p/i:id=", "rbd:p/i:conf="};
    struct remote_name name;
    struct error error;
    for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
        assert_int_equal(remote_name_parse(cases[i], &name, &error), -EINVAL);
        assert_non_null(strstr(error.text, "rbd:POOL/NAME"));
    }
    char endless[PATH_MAX + 1] = "rbd:p/";
    memset(endless + strlen(endless), 'x', PATH_MAX - strlen(endless));
    assert_int_equal(remote_name_parse(endless, &name, &error), -ENAMETOOLONG);
}

static void a_snapshot_is_never_written(void **state)
{
    (void)state;
    const char *name = "rbd:p/i@s:conf=/nonexistent";
    struct device *device;
    struct error error;
    assert_int_equal(device_open(name, 0, &device, &error), -EROFS);
    assert_non_null(strstr(error.text, "-o ro"));
    assert_int_equal(device_create(name, MIB, &error), -EROFS);
    assert_int_equal(device_remove(name, &error), -EROFS);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(names_come_apart),
        cmocka_unit_test(malformed_names_are_explained),
        cmocka_unit_test(a_snapshot_is_never_written),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
