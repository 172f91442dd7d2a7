/*
 * Makes a fuzz target an ordinary test, which runs generated seeds and every kept finding. Given a
 * folder, it writes the seeds there instead, for libFuzzer to start from.
 */
#include "fuzz.h"
#include "unit.h"

#include <glob.h>
#include <limits.h>
#include <stdbool.h>
#include <string.h>

#define FINDING_MAX (64 * KIB)

static void run_exact(const uint8_t *bytes, size_t size)
{
    /* A copy of just that size lets AddressSanitizer see a read past the end. */
    uint8_t *copy = malloc(size ? size : 1);
    fuzz_require(copy);
    assert_int_equal(LLVMFuzzerTestOneInput(memcpy(copy, bytes, size), size), 0);
    free(copy);
}

static size_t make_seed(uint64_t number, uint8_t *seed)
{
    return number == 0 ? 0 : fuzz_seed(&(struct random){number}, seed);
}

static void run_seeds(void)
{
    uint8_t seed[FUZZ_SEED_MAX] = {0};
    for (uint64_t i = 0; i < fuzz_seeds; i++)
        run_exact(seed, make_seed(i, seed));
}

static void run_findings(void)
{
    static uint8_t bytes[FINDING_MAX];
    const char *source = getenv("GRAINFS_SOURCE");
    char pattern[PATH_MAX];
    snprintf(pattern, sizeof(pattern), "%s/tests/fuzz/findings/%s/*", source ? source : ".",
             fuzz_name);
    glob_t found = {0};
    glob(pattern, 0, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc; i++) {
        print_message("%s\n", found.gl_pathv[i]);
        FILE *file = fopen(found.gl_pathv[i], "rbe");
        fuzz_require(file);
        size_t size = fread(bytes, 1, sizeof(bytes), file);
        fclose(file);
        run_exact(bytes, size);
    }
    globfree(&found);
}

static void seeds_and_findings_pass(void **state)
{
    (void)state;
    run_seeds();
    run_findings();
}

static int write_seeds(const char *folder)
{
    for (uint64_t i = 0; i < fuzz_seeds; i++) {
        uint8_t seed[FUZZ_SEED_MAX];
        char path[PATH_MAX];
        snprintf(path, sizeof(path), "%s/seed-%03d", folder, (int)i);
        size_t size = make_seed(i, seed);
        FILE *file = fopen(path, "wbe");
        bool written = file && fwrite(seed, 1, size, file) == size;
        if ((file && fclose(file) != 0) || !written) {
            perror(path);
            return 1;
        }
    }
    return 0;
}

int main(int argc, char **argv)
{
    if (argc > 1)
        return write_seeds(argv[1]);
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(seeds_and_findings_pass),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
