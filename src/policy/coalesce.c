#include "policy/coalesce.h"

#include <errno.h>
#include <math.h>
#include <strings.h>

/* Always and never merging miss equally often where ranges are used so many times for each miss. */
#define BREAK_EVEN 2.1
#define STEP 0.001

/* About this much of a missed read is new to the cache, and stays. */
#define NEW_SHARE 0.4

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
    if (coalesce->mode == COALESCE_HEURISTIC)
        coalesce->threshold = fmin(fmax(coalesce->threshold + STEP * evidence, -SLACK), 1 + SLACK);
}

void coalesce_note_use(struct coalesce *coalesce)
{
    if (coalesce->threshold < 1 + SLACK)
        nudge(coalesce, 1);
}

void coalesce_note_miss(struct coalesce *coalesce, double share)
{
    /* A cache that is still filling will be used more once it is full, and should act so now. */
    coalesce->fill = fmin(coalesce->fill + share * NEW_SHARE, 1);
    nudge(coalesce, -BREAK_EVEN * coalesce->fill);
}
