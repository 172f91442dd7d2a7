/* The input is a list of mount options. */
#include "daemon/options.h"

#include "cache/cache.h"
#include "fuzz.h"

#include <string.h>

const char fuzz_name[] = "options";
const unsigned fuzz_seeds = 2000;

static bool same(const struct options *a, const struct options *b)
{
    return a->fs.cache_size == b->fs.cache_size && a->fs.fine_max == b->fs.fine_max &&
           a->fs.policy == b->fs.policy && a->fs.atime == b->fs.atime &&
           a->client_group == b->client_group && a->read_only == b->read_only &&
           a->allow_other == b->allow_other && a->suid == b->suid && a->sync == b->sync;
}

static void check_accepted(const struct options *options, const char *text)
{
    fuzz_require(options->fs.cache_size >= CACHE_BUDGET_MIN);
    fuzz_require(options->fs.cache_size <= CACHE_BUDGET_MAX);
    fuzz_require(options->fs.fine_max <= CACHE_FINE_MAX_LIMIT);
    fuzz_require(!options->has_client_group || options->client_group != (gid_t)-1);
    fuzz_require(!options->allow_other || strstr(text, "allow_other"));
    struct options again = *options;
    fuzz_require(options_parse(&again, text, NULL) == 0 && same(&again, options));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct options defaults;
    if (!defaults.fs.cache_size)
        options_default(&defaults);
    char *text = strndup((const char *)data, size);
    fuzz_require(text);
    struct options options = defaults;
    struct error error = {""};
    if (options_parse(&options, text, &error) == 0)
        check_accepted(&options, text);
    else
        fuzz_require(error.text[0] && !strchr(error.text, '\n'));
    free(text);
    return 0;
}

size_t fuzz_seed(struct random *random, uint8_t seed[FUZZ_SEED_MAX])
{
    static const char *const options[] = {
        "cache_size=64M",
        "cache_size=1.5GiB",
        "fine_max=2k",
        "fine_max=0",
        "policy=gmm",
        "policy=lru",
        "client_group=0",
        "allow_other",
        "ro",
        "rw",
        "noatime",
        "nosuid",
        "x-note=\"a,b\"",
        "cache_size=",
        "remount",
    };
    static const char *const noise[] = {
        "\"", "=", " ", ",", ".", "-", "\n", "\xff", "0", "T", "18446744073709551616",
    };
    size_t size = 0;
    for (uint64_t count = 1 + random_below(random, 5); count > 0; count--) {
        bool spoilt = random_below(random, 5) == 0;
        size +=
            (size_t)snprintf((char *)seed + size, FUZZ_SEED_MAX - size, "%s%s%s", size ? "," : "",
                             options[random_below(random, ARRAY_COUNT(options))],
                             spoilt ? noise[random_below(random, ARRAY_COUNT(noise))] : "");
    }
    return size;
}
