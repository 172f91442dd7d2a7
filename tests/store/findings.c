#include "findings.h"

static void keep(void *context, const struct check_finding *finding)
{
    struct findings *findings = context;
    size_t length = strlen(findings->text);
    findings->kinds |= 1U << finding->kind;
    snprintf(findings->text + length, sizeof(findings->text) - length, "%s: %s\n", finding->name,
             finding->text);
}

struct findings findings_of(struct device *device, enum check_mode mode)
{
    struct findings findings = {0};
    struct check_options options = {.mode = mode, .report = keep, .context = &findings};
    struct error error;
    uint64_t writes = device->counters.writes;
    if (check_device(device, &options, &findings.result, &error) < 0)
        fail_msg("%s%s", findings.text, error.text);
    findings.wrote = device->counters.writes != writes;
    return findings;
}

void findings_repair(struct fixture *fixture, unsigned kinds, const char *words)
{
    struct findings found = findings_of(fixture->device, CHECK_ONLY);
    if (found.kinds != kinds)
        fail_msg("kinds %#x, not %#x, with \"%s\":\n%s", found.kinds, kinds, words, found.text);
    assert_contains(found.text, words);
    assert_false(found.wrote || found.result.repaired);

    bool safe = kinds < KIND(LOG);
    found = findings_of(fixture->device, CHECK_SAFE);
    assert_int_equal(found.wrote, safe);
    if (!safe)
        found = findings_of(fixture->device, CHECK_REPAIR);
    if (!found.result.repaired)
        fail_msg("not repaired:\n%s", found.text);
    fixture_assert_clean(fixture->device);
    fixture_open(fixture);
}
