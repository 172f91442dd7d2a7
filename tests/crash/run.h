/*
 * One seeded workload on a small image, with power cuts swept across it. A cut does not end the
 * run: it leaves a copy of the image as that cut would, which is judged when the step has ended.
 */
#ifndef GRAINFS_TESTS_CRASH_RUN_H
#define GRAINFS_TESTS_CRASH_RUN_H

#include "base/random.h"
#include "fs/image.h"
#include "model.h"

#define RUN_CUTS_IN_STEP 16

/* A flush for the device to ignore, to show that the sweep can fail. */
enum sabotage {
    SABOTAGE_NONE,
    SABOTAGE_BEFORE_COMMIT,
    SABOTAGE_COMMIT,
    SABOTAGE_SLOW, /* every one of the slow device */
};

enum phase {
    PHASE_WORK,
    PHASE_CHECKPOINT,
    PHASE_UNMOUNT,
    PHASE_RECOVERY,
    PHASE_MOVE,
    PHASES,
};

/* What runs have covered. */
struct tally {
    uint64_t runs, cuts, cuts_in[PHASES];
    uint64_t checkpoints;               /* made because the log was full */
    uint64_t refusals;                  /* for lack of space */
    uint64_t promoted, demoted, copied; /* bytes */
};

struct run_options {
    uint64_t seed;
    enum sabotage sabotage;
    bool tiered;
    bool trace; /* print each step */
};

/* Returns the first failure, which `error` describes, and adds to `tally` either way. */
int run_seed(const struct run_options *options, struct tally *tally, struct error *error);

/* ---- For the workload ---- */

struct run {
    struct run_options options;
    struct tally *tally;
    struct error *error;
    int failure;

    struct random random; /* the workload's; cuts have their own, so that they never change it */
    struct model *model;
    struct fs *fs;
    uint64_t references[MODEL_NODES];  /* what a kernel would hold */
    struct fs_file *open[MODEL_NODES]; /* files kept open from step to step */

    struct image image;
    enum phase phase;
    bool watching;
    bool wrote_log, wrote_database; /* since the last flush */
    struct random cut_random;
    unsigned cut_count;
    struct device *cuts[RUN_CUTS_IN_STEP][SIDES];
    uint64_t clock; /* the tier's */
};

/* Ends the run if `result` is an error. Returns true if it is none. */
bool run_expect(struct run *run, int64_t result, const char *call);

/* The same, but -ENOSPC only returns false. */
bool run_allow_full(struct run *run, int64_t result, const char *call);

void run_trace(struct run *run, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* Judges the cuts so far. Call it before telling the model of an acknowledgement. */
void run_judge(struct run *run);

/* Has the tier end an epoch and make a batch of moves. */
void run_move(struct run *run);

void run_remount(struct run *run);

/* Kills the filesystem, cuts the power or not, and recovers. */
void run_crash(struct run *run, bool power_cut);

#endif
