#include "policy/placement/choice.h"

#include <math.h>

/* What evidence keeps of its weight from one epoch to the next: real workloads change abruptly. */
#define SCORE_MEMORY 0.5
#define TRUST_MEMORY 0.7

#define LEAD 1.005     /* that a rival needs, because a change of predictor costs moves */
#define GOOD_FAITH 8.0 /* accesses promised and delivered before any evidence */
#define DOUBT 2.5      /* standard deviations of what was delivered, which may have been luck */
#define TRUST_MIN 0.001

struct side {
    double chunks, predicted, used;
};

static void join(struct side *side, double predicted, double used)
{
    side->chunks++;
    side->predicted += predicted;
    side->used += used;
}

/*
 * Under an even load, the chunks that look best were only lucky, and no move gains anything. That
 * shows when those that a predictor would bring up are used no more than those it would send down.
 */
static void score_one(struct choice *choice, const struct chunks *chunks, enum predictor predictor,
                      uint32_t idle)
{
    double hits = 0;
    struct side up = {0}, down = {.chunks = idle};
    for (uint32_t i = 0; i < chunks->record_count; i++) {
        const struct chunk_record *record = &chunks->records[i];
        bool chosen = record_chosen(record, predictor);
        double used = record->reads + record->writes;
        hits += chosen ? used : 0;
        if (chosen != record->was_fast)
            join(chosen ? &up : &down, record->predicted[predictor], used);
    }
    double share = down.chunks > up.chunks ? up.chunks / down.chunks : 1;
    choice->score[predictor] = SCORE_MEMORY * choice->score[predictor] + hits;
    choice->promised[predictor] =
        TRUST_MEMORY * choice->promised[predictor] + up.predicted - share * down.predicted;
    choice->delivered[predictor] =
        TRUST_MEMORY * choice->delivered[predictor] + up.used - share * down.used;
    choice->variance[predictor] = TRUST_MEMORY * TRUST_MEMORY * choice->variance[predictor] +
                                  up.used + share * share * down.used;
}

void choice_score(struct choice *choice, const struct chunks *chunks, uint32_t idle)
{
    enum predictor best = choice->followed;
    for (enum predictor predictor = 0; predictor < PREDICTORS; predictor++)
        score_one(choice, chunks, predictor, idle);
    for (enum predictor predictor = 0; predictor < PREDICTORS; predictor++)
        best = choice->score[predictor] > choice->score[best] ? predictor : best;
    if (choice->score[best] > LEAD * choice->score[choice->followed])
        choice->followed = best;
}

float choice_trust(const struct choice *choice)
{
    double luck = DOUBT * sqrt(choice->variance[choice->followed]);
    double trust = (choice->delivered[choice->followed] - luck + GOOD_FAITH) /
                   (fmax(choice->promised[choice->followed], 0) + GOOD_FAITH);
    return (float)fmin(fmax(trust, TRUST_MIN), 1);
}
