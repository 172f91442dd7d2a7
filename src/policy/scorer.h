/*
 * Scores pages by a mixture that it keeps trained on a sample of accesses, after "ICGMM:
 * CXL-enabled Memory Expansion with Intelligent Caching Using Gaussian Mixture Model".
 * Its calls follow policy.h's rules, the three for training too.
 */
#ifndef GRAINFS_POLICY_SCORER_H
#define GRAINFS_POLICY_SCORER_H

#include "policy/gmm.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define SCORER_COMPONENTS 64U
#define SCORER_QUANTILES 128U
#define SCORER_NEUTRAL 0.5F

struct scorer_model {
    struct gmm gmm;
    float quantiles[SCORER_QUANTILES]; /* of the samples' log densities, ascending */
};

struct scorer;

/* Returns NULL for lack of memory. */
struct scorer *scorer_create(uint64_t budget, unsigned components, uint64_t seed);
void scorer_destroy(struct scorer *scorer);
size_t scorer_bytes(const struct scorer *scorer);
uint64_t scorer_models(const struct scorer *scorer);

void scorer_observe(struct scorer *scorer, uint64_t page, bool missed);

/*
 * The share of sampled accesses that the model finds no likelier than this page now, from 0 to 1.
 * Unlike a density, it means the same under every model. It is neutral until there is one.
 */
float scorer_score(const struct scorer *scorer, uint64_t page);

bool scorer_prepare(struct scorer *scorer);
void scorer_train(struct scorer *scorer);
void scorer_publish(struct scorer *scorer);

void scorer_save(const struct scorer *scorer, struct scorer_model *model);

/* Passes over a model that training could not have given. */
void scorer_load(struct scorer *scorer, const struct scorer_model *model);

#endif
