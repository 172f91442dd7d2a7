/* How `adaptive` picks a predictor, and how far it believes the gains that this promises. */
#ifndef GRAINFS_POLICY_PLACEMENT_CHOICE_H
#define GRAINFS_POLICY_PLACEMENT_CHOICE_H

#include "policy/placement/chunks.h"

struct choice {
    enum predictor followed;
    double score[PREDICTORS]; /* the hits that each one's chosen chunks got, decayed */
    /* What each one's moves would have gained, by its own word and in fact, decayed. */
    double promised[PREDICTORS], delivered[PREDICTORS];
    double variance[PREDICTORS]; /* of `delivered`, if accesses came at random */
};

/* Scores the last predictions against the uses noted. `idle` chunks were fast without a record. */
void choice_score(struct choice *choice, const struct chunks *chunks, uint32_t idle);

/* The share of its promised gains that the predictor followed has lately delivered; above 0. */
float choice_trust(const struct choice *choice);

#endif
