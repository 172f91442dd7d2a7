/* Mount options, as people and mount(8) write them. */
#include "daemon/options.h"
#include "base/util.h"
#include "unit.h"

#include <errno.h>
#include <string.h>

static struct options parsed(const char *text)
{
    struct options options;
    struct error error;
    options_default(&options);
    if (options_parse(&options, text, &error) != 0)
        fail_msg("'%s' was refused: %s", text, error.text);
    return options;
}

static void the_defaults_are_those_documented(void **state)
{
    (void)state;
    struct options options = parsed("");
    assert_in_range(options.fs.cache_size, MIB, GIB);
    assert_int_equal(options.fs.fine_max, 2 * KIB);
    assert_int_equal(options.fs.policy, POLICY_ADAPTIVE);
    assert_false(options.read_only || options.allow_other || options.has_client_group);
}

static void a_size_reads_the_same_however_it_is_typed(void **state)
{
    (void)state;
    static const char *const FORMS[] = {
        "cache_size=1536M",     "cache_size=1536m",      "cache_size=1536MB",
        "cache_size=1536MiB",   "cache_size=1.5G",       "cache_size=1610612736",
        " cache_size = 1.5G ,", ",,cache_size=\"1.5G\"", "cache_size=1M,cache_size=1.5G",
    };
    for (size_t i = 0; i < ARRAY_COUNT(FORMS); i++)
        assert_int_equal(parsed(FORMS[i]).fs.cache_size, 1536 * MIB);
}

static void a_line_of_fstab_is_understood(void **state)
{
    (void)state;
    struct options options =
        parsed("defaults,rw,nofail,_netdev,noauto,x-systemd.automount,comment=\"a,b\",ro,noatime,"
               "nosuid,nodev,noexec,allow_other,policy=GMM,fine_max=0,client_group=root");
    assert_true(options.read_only && options.allow_other && options.has_client_group);
    assert_false(options.suid || options.dev || options.exec);
    assert_int_equal(options.client_group, 0);
    assert_int_equal(options.fs.atime, FS_ATIME_NEVER);
    assert_int_equal(options.fs.policy, POLICY_GMM);
    assert_int_equal(options.fs.fine_max, 0);
    assert_int_equal(parsed("policy=gmm-evict").fs.policy, POLICY_GMM_EVICT);
    assert_int_equal(parsed("coalesce=never").fs.coalesce, COALESCE_NEVER);
    assert_false(parsed("ro,rw").read_only);
    assert_int_equal(parsed("client_group=4321").client_group, 4321);
}

static void a_mistake_is_named(void **state)
{
    (void)state;
    static const char *const CASES[][2] = {
        {"ro,cachesize=1G", "unknown mount option 'cachesize=1G'"},
        {"ro=1", "unknown mount option 'ro=1'"},
        {"cache_size", "cache_size: needs a value"},
        {"cache_size=lots", "'lots'"},
        {"cache_size=-1M", "'-1M'"},
        {"cache_size=64", "give from 1 MiB to 256 GiB"},
        {"cache_size=1T", "give from 1 MiB to 256 GiB"},
        {"fine_max=8K", "fine_max: '8K' is out of range"},
        {"policy=arc", "unknown policy 'arc'"},
        {"client_group=no such group", "there is no group 'no such group'"},
        {"comment=\"open", "a quote is not closed"},
        {"policy=belady", "unknown policy 'belady'"},
        {"coalesce=often", "use always, never or heuristic"},
        {"gmm_components=257", "gmm_components: '257'"},
        {"remount", "unmount it and mount again"},
    };
    struct options options;
    struct error error;
    options_default(&options);
    for (size_t i = 0; i < ARRAY_COUNT(CASES); i++) {
        assert_true(options_parse(&options, CASES[i][0], &error) < 0);
        if (!strstr(error.text, CASES[i][1]))
            fail_msg("'%s' gave: %s", CASES[i][0], error.text);
    }

    char commas[OPTIONS_TEXT_MAX + 2] = {0};
    memset(commas, ',', OPTIONS_TEXT_MAX + 1);
    assert_int_equal(options_parse(&options, commas, &error), -E2BIG);
    assert_int_equal(options_parse(&options, commas + 1, &error), 0);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_defaults_are_those_documented),
        cmocka_unit_test(a_size_reads_the_same_however_it_is_typed),
        cmocka_unit_test(a_line_of_fstab_is_understood),
        cmocka_unit_test(a_mistake_is_named),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
