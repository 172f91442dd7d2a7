/* One pass over a trace for all the cases. */
#include "bench/sim/sim.h"

#include "bench/sim/belady.h"

#include <errno.h>
#include <stdlib.h>

/* Each case plays this many requests at a turn, while its tables are in the CPU's cache. */
#define TURN_REQUESTS 65536

struct pass {
    struct sim *sim;
    struct trace *trace;
    struct machine **machines; /* NULL for a case of belady's */
    bool looks_ahead;
    struct belady belady;
    struct trace_request *requests;
};

const char *sim_unit_name(const struct sim *sim)
{
    static const char *const NAMES[] = {
        [SIM_PAGES] = "pages", [SIM_ITEMS] = "items", [SIM_BYTES] = "cache_size"};
    return NAMES[sim->unit];
}

const char *sim_policy_name(const struct sim_case *one)
{
    return one->policy.kind == SIM_BELADY ? "belady" : policy_name(one->policy.kind);
}

double sim_miss_ratio(const struct sim_case *one)
{
    return one->counts.accesses ? (double)one->counts.misses / (double)one->counts.accesses : 0;
}

static int open_machines(struct pass *pass, struct error *error)
{
    int result = 0;
    for (size_t i = 0; i < pass->sim->case_count && result == 0; i++) {
        struct sim_case *one = &pass->sim->cases[i];
        if (one->policy.kind == SIM_BELADY)
            pass->looks_ahead = true;
        else
            result = machine_open(pass->sim, one, &pass->machines[i], error);
    }
    return result;
}

static int play_turn(struct pass *pass, size_t count)
{
    int result = 0;
    for (size_t i = 0; i < pass->sim->case_count; i++)
        for (size_t at = 0; at < count && pass->machines[i] && result == 0; at++)
            result = machine_play(pass->machines[i], &pass->requests[at]);
    for (size_t at = 0; at < count && pass->looks_ahead && result == 0; at++)
        result = belady_record(&pass->belady, pass->sim->unit, &pass->requests[at]);
    return result;
}

static int play(struct pass *pass, struct error *error)
{
    int result = 0;
    for (int more = 1; more && result == 0;) {
        size_t count = 0;
        while (count < TURN_REQUESTS &&
               (more = trace_next(pass->trace, &pass->requests[count], error)) > 0)
            count++;
        if (more < 0)
            return more;
        result = play_turn(pass, count);
    }
    for (size_t i = 0; i < pass->sim->case_count && result == 0; i++)
        if (!pass->machines[i])
            result =
                belady_replay(&pass->belady, pass->sim->cases[i].size, &pass->sim->cases[i].counts);
    if (result == -E2BIG)
        return error_set(error, result, "belady takes at most %d accesses; shorten the trace",
                         BELADY_ACCESSES_MAX);
    return result == 0 ? 0 : error_set(error, result, "out of memory; try fewer cases at once");
}

int sim_run(struct sim *sim, struct error *error)
{
    struct pass pass = {.sim = sim,
                        .machines = calloc(sim->case_count, sizeof(struct machine *)),
                        .requests = calloc(TURN_REQUESTS, sizeof(struct trace_request))};
    int result = -ENOMEM;
    if (pass.machines && pass.requests)
        result = trace_open(sim->trace, &pass.trace, error);
    else
        error_format(error, "out of memory");
    if (result == 0) {
        result = open_machines(&pass, error);
        if (result == 0)
            result = play(&pass, error);
        trace_close(pass.trace);
    }
    for (size_t i = 0; pass.machines && i < sim->case_count; i++)
        machine_close(pass.machines[i]);
    belady_clear(&pass.belady);
    free(pass.machines);
    free(pass.requests);
    return result;
}
