#include "policy/coalesce.h"

#include <errno.h>
#include <math.h>
#include <strings.h>

/* Always and never merging miss equally often where about this much of a miss is cached. */
#define BREAK_EVEN 0.56
#define HIT_WEIGHT 0.04
#define STEP 0.02

/* It may run this far past 0 or 1, so that chance does not pull it back in. */
#define SLACK 0.5

static const char *const NAMES[] = {
    [COALESCE_HEURISTIC] = "heuristic",
    [COALESCE_ALWAYS] = "always",
    [COALESCE_NEVER] = "never",
};

int coalesce_parse(const char *name, enum coalesce_mode *mode, struct error *error)
{
    for (enum coalesce_mode i = 0; i < COALESCE_NO_RANGES; i++) {
        if (strcasecmp(name, NAMES[i]) == 0) {
            *mode = i;
            return 0;
        }
    }
    return error_set(error, -EINVAL, "unknown mode '%s'; use always, never or heuristic", name);
}

const char *coalesce_name(enum coalesce_mode mode)
{
    return NAMES[mode];
}

void coalesce_init(struct coalesce *coalesce, enum coalesce_mode mode)
{
    coalesce->mode = mode;
    coalesce->threshold = mode != COALESCE_NEVER;
}

double coalesce_used_value(double value, double share)
{
    return value + (1 - value) * share;
}

bool coalesce_merges(const struct coalesce *coalesce, double used)
{
    return coalesce->threshold >= 1 || fmax(used, 0) < coalesce->threshold;
}

double coalesce_remainder_value(double value, double used, double share)
{
    return value + (used - value) * (1 - share);
}

static void nudge(struct coalesce *coalesce, double evidence)
{
    if (coalesce->mode == COALESCE_HEURISTIC && coalesce->pressed)
        coalesce->threshold = fmin(fmax(coalesce->threshold + STEP * evidence, -SLACK), 1 + SLACK);
}

void coalesce_note_hit(struct coalesce *coalesce)
{
    if (coalesce->threshold < 1 + SLACK)
        nudge(coalesce, HIT_WEIGHT);
}

void coalesce_note_miss(struct coalesce *coalesce, double share_cached)
{
    nudge(coalesce, share_cached - BREAK_EVEN);
}
