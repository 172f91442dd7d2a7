#include "cli/sim_tiers.h"

#include "base/size.h"
#include "cli/cli.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

#define CHUNK_SIZE_DEFAULT (256 * KIB)
#define CHUNK_SIZE_MAX GIB
#define MOVE_COST_MAX 1e9

/* Sizes are below 2^63. With this bit, a value is a share of TIERS_SHARE_WHOLE instead. */
#define IS_SHARE (UINT64_C(1) << 63)

static int parse_kind(void *context, const char *text, uint64_t *value, struct error *error)
{
    struct sim_tiers *tiers = context;
    enum placement_kind kind = PLACEMENT_ORACLE;
    if (strcasecmp(text, "all") == 0)
        tiers->all_kinds = true;
    else if (strcasecmp(text, placement_name(kind)) != 0 && !placement_parse(text, &kind))
        return error_set(
            error, -EINVAL,
            "'%s' is none of adaptive, history, decay, lstm, kleio, off, oracle and all", text);
    *value = kind;
    return 0;
}

static int parse_size(void *context, const char *text, uint64_t *value, struct error *error)
{
    (void)context;
    if (!strchr(text, '%'))
        return size_parse(text, value, error);
    char *end;
    double percent = strtod(text, &end);
    if (strcmp(end + strspn(end, " "), "%") != 0 || !(percent > 0 && percent <= 100))
        return error_set(error, -EINVAL, "'%s' is not a percentage above 0 and at most 100", text);
    *value = IS_SHARE | max_u64((uint64_t)(percent * (TIERS_SHARE_WHOLE / 100.0) + 0.5), 1);
    return 0;
}

static int parse_chunk_size(const char *text, uint64_t *size, struct error *error)
{
    int result = size_parse_within(text, BLOCK_BYTES, CHUNK_SIZE_MAX, size, error);
    if (result == 0 && *size % BLOCK_BYTES)
        return error_set(error, -EINVAL, "'%s' is not a multiple of 4 KiB", text);
    return result;
}

int sim_tiers_apply(struct sim_tiers *tiers, enum sim_tiers_flag flag, char *text,
                    struct error *error)
{
    struct placement_config *config = &tiers->sim.config;
    switch (flag) {
    case SIM_TIERS_PLACEMENT:
        return cli_list_parse(tiers, text, parse_kind, &tiers->kinds, error);
    case SIM_TIERS_FAST_SIZE:
        return cli_list_parse(tiers, text, parse_size, &tiers->sizes, error);
    case SIM_TIERS_CHUNK_SIZE:
        return parse_chunk_size(text, &tiers->sim.chunk_size, error);
    case SIM_TIERS_EPOCH:
        return count_parse(text, 1, UINT32_MAX, &tiers->sim.epoch, error);
    case SIM_TIERS_MOVE_COST:
        return real_parse(text, MOVE_COST_MAX, &config->move_cost, error);
    case SIM_TIERS_LSTM_LAYERS:
        return count_parse_small(text, PLACEMENT_LSTM_LAYERS_MAX, &config->lstm_layers, error);
    case SIM_TIERS_LSTM_WIDTH:
        return count_parse_small(text, PLACEMENT_LSTM_WIDTH_MAX, &config->lstm_width, error);
    case SIM_TIERS_LSTM_MEMORY:
        return size_parse_within(text, 1, TIB, &config->lstm_memory, error);
    default:
        return count_parse(text, 0, UINT64_MAX, &config->seed, error);
    }
}

static void fill_defaults(struct sim_tiers *tiers)
{
    static const struct cli_list ALL = {{PLACEMENT_HISTORY, PLACEMENT_DECAY, PLACEMENT_KLEIO,
                                         PLACEMENT_LSTM, PLACEMENT_ADAPTIVE, PLACEMENT_ORACLE},
                                        6};
    if (tiers->all_kinds)
        tiers->kinds = ALL;
    if (!tiers->kinds.count)
        tiers->kinds = (struct cli_list){{PLACEMENT_ADAPTIVE}, 1};
    if (!tiers->sim.chunk_size)
        tiers->sim.chunk_size = CHUNK_SIZE_DEFAULT;
}

/* All that can be refused before the trace is read. Returns an exit status. */
static int check(const struct sim_tiers *tiers)
{
    if (!tiers->sizes.count)
        return cli_usage("sim", "give the fast tier's size: --fast-size 1G, or 10%% of the data");
    for (size_t i = 0; i < tiers->sizes.count; i++)
        if (tiers->sizes.values[i] < tiers->sim.chunk_size)
            return cli_usage("sim", "--fast-size: %s is less than one chunk of %s",
                             size_format(tiers->sizes.values[i]).text,
                             size_format(tiers->sim.chunk_size).text);
    struct placement_config config = tiers->sim.config;
    for (size_t i = 0; i < tiers->kinds.count; i++) {
        struct error error;
        config.kind = (enum placement_kind)tiers->kinds.values[i];
        if (placement_check(&config, &error) != 0)
            return cli_usage("sim", "--lstm-memory: %s", error.text);
    }
    return CLI_OK;
}

static int simulate(struct sim_tiers *tiers, bool as_json, struct error *error)
{
    struct tiers_sim *sim = &tiers->sim;
    sim->case_count = tiers->kinds.count * tiers->sizes.count;
    sim->cases = calloc(max_u64(sim->case_count, 1), sizeof(*sim->cases));
    if (!sim->cases)
        return error_set(error, -ENOMEM, "out of memory");
    for (size_t i = 0; i < sim->case_count; i++) {
        struct tiers_case *one = &sim->cases[i];
        uint64_t size = tiers->sizes.values[i % tiers->sizes.count];
        one->kind = (enum placement_kind)tiers->kinds.values[i / tiers->sizes.count];
        *(size & IS_SHARE ? &one->fast_share : &one->fast_size) = size & ~IS_SHARE;
    }
    int result = tiers_run(sim, error);
    if (result == 0 && (as_json ? tiers_print_json : tiers_print_table)(sim, stdout) != 0)
        result = error_set(error, -ENOMEM, "out of memory");
    free(sim->cases);
    return result;
}

int sim_tiers_run(struct sim_tiers *tiers, const char *trace, bool as_json)
{
    tiers->sim.trace = trace;
    fill_defaults(tiers);
    int status = check(tiers);
    if (status != CLI_OK)
        return status;
    struct error error;
    return simulate(tiers, as_json, &error) == 0 ? CLI_OK : cli_fail(&error);
}
