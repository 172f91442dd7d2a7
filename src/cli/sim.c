/* grainfs sim. */
#include "bench/sim/sim.h"
#include "base/size.h"
#include "cli/cli.h"
#include "cli/sim_tiers.h"
#include "policy/gmm.h"

#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>

#define LATENCY_MAX_US 1e9

static const char HELP[] =
    "Usage: grainfs sim TRACE {--pages N | --items N | --cache-size SIZE} [OPTION...]\n"
    "       grainfs sim TRACE --fast-size SIZE [--placement NAME] [OPTION...]\n\n"
    "Runs a trace of op,offset,size lines through the daemon's own code, without a mount.\n"
    "TRACE is plain or zstd, or - for standard input. A LIST is separated by commas.\n\n"
    "  --json               print JSON instead of a table\n\n"
    "Caches:\n"
    "  --cache-size LIST    both caches, as mounted\n"
    "  --pages LIST         the page cache alone, with so many frames\n"
    "  --items LIST         the fine cache alone, with so many slots keyed by offset\n"
    "  --policy LIST        adaptive (the default), lru, s3fifo, reuse, gmm-admit, gmm-evict,\n"
    "                       gmm, belady (the bound; not with --cache-size), or all\n"
    "  --coalesce LIST      heuristic (the default), always or never\n"
    "  --fine-max SIZE      as the mount option (2K)\n"
    "  --gmm-components N   as the mount option (64)\n"
    "  --without LIST       leave out of adaptive: threshold, history, gmm or density\n"
    "  --hit-us, --read-us, --write-us MICROSECONDS\n"
    "                       for the mean latency (1, 75 and 900)\n"
    "  --plot FILE.svg      also draw the miss-ratio curves\n\n"
    "Tiers:\n"
    "  --fast-size LIST     sizes of the fast tier, or shares of the chunks touched, as 10%\n"
    "  --placement LIST     adaptive (the default), history, decay, lstm, kleio, off,\n"
    "                       oracle (the bound), or all\n"
    "  --chunk-size SIZE    what moves as one (256K)\n"
    "  --epoch REQUESTS     between placements (a 200th of the trace)\n"
    "  --move-cost N        the page accesses that adaptive must gain by a copy (0.75)\n"
    "  --lstm-layers N, --lstm-width N, --lstm-memory SIZE\n"
    "                       as the mount options (1, 16 and 16M)\n"
    "  --seed N             for the LSTM and the clusters (0)\n\n"
    "Examples:\n"
    "  grainfs sim trace.csv --policy lru,adaptive --cache-size 64M,256M,1G --plot curves.svg\n"
    "  grainfs sim trace.csv --placement all --fast-size 10%\n";

struct request {
    struct sim sim;
    struct cli_list sizes, policies, modes, signals;
    bool all_policies, as_json, help;
    uint64_t components;
    const char *plot;
    struct sim_tiers tiers;
    const char *cache_flag, *tiers_flag; /* one that was given of each simulator's own */
};

static int parse_size(void *context, const char *text, uint64_t *value, struct error *error)
{
    const struct request *request = context;
    if (request->sim.unit == SIM_BYTES)
        return size_parse_within(text, CACHE_BUDGET_MIN, CACHE_BUDGET_MAX, value, error);
    uint64_t slot = policy_slot_bytes(request->sim.unit == SIM_ITEMS);
    return count_parse(text, 1, CACHE_BUDGET_MAX / slot, value, error);
}

static int parse_policy(void *context, const char *text, uint64_t *value, struct error *error)
{
    struct request *request = context;
    enum policy_kind kind = POLICY_LRU;
    int result = 0;
    if (strcasecmp(text, "all") == 0)
        request->all_policies = true;
    else if (strcasecmp(text, "belady") == 0)
        kind = SIM_BELADY;
    else
        result = policy_parse(text, &kind, error);
    *value = kind;
    return result;
}

static int parse_mode(void *context, const char *text, uint64_t *value, struct error *error)
{
    (void)context;
    enum coalesce_mode mode = COALESCE_HEURISTIC;
    int result = coalesce_parse(text, &mode, error);
    *value = mode;
    return result;
}

static int parse_signal(void *context, const char *text, uint64_t *value, struct error *error)
{
    (void)context;
    static const char *const SIGNALS[] = {"threshold", "history", "gmm", "density"};
    for (size_t i = 0; i < ARRAY_COUNT(SIGNALS); i++) {
        *value = UINT64_C(1) << i;
        if (strcasecmp(text, SIGNALS[i]) == 0)
            return 0;
    }
    return error_set(error, -EINVAL, "'%s' is none of threshold, history, gmm and density", text);
}

static int parse_sizes(struct request *request, enum sim_unit unit, char *text, struct error *error)
{
    if (request->sizes.count && request->sim.unit != unit)
        return error_set(error, -EINVAL, "give only one of --pages, --items and --cache-size");
    request->sim.unit = unit;
    return cli_list_parse(request, text, parse_size, &request->sizes, error);
}

static int parse_latency(const char *text, double *microseconds, struct error *error)
{
    if (!real_read(text, LATENCY_MAX_US, microseconds))
        return error_set(error, -EINVAL, "'%s' is not a number of microseconds", text);
    return 0;
}

static int apply(struct request *request, int option, char *text, struct error *error)
{
    uint64_t size = 0;
    int result = 0;
    switch (option) {
    case 'p':
        return parse_sizes(request, SIM_PAGES, text, error);
    case 'i':
        return parse_sizes(request, SIM_ITEMS, text, error);
    case 'c':
        return parse_sizes(request, SIM_BYTES, text, error);
    case 'P':
        return cli_list_parse(request, text, parse_policy, &request->policies, error);
    case 'C':
        return cli_list_parse(request, text, parse_mode, &request->modes, error);
    case 'w':
        return cli_list_parse(request, text, parse_signal, &request->signals, error);
    case 'k':
        return count_parse(text, 1, GMM_COMPONENTS_MAX, &request->components, error);
    case 'H':
        return parse_latency(text, &request->sim.hit_us, error);
    case 'R':
        return parse_latency(text, &request->sim.read_us, error);
    case 'W':
        return parse_latency(text, &request->sim.write_us, error);
    case 'f':
        result = size_parse_within(text, 0, CACHE_FINE_MAX_LIMIT, &size, error);
        request->sim.fine_max = (uint32_t)size;
        return result;
    case 'o':
        request->plot = text;
        return 0;
    case 'j':
        request->as_json = true;
        return 0;
    default:
        return sim_tiers_apply(&request->tiers, (enum sim_tiers_flag)option, text, error);
    }
}

static int ascending(const void *left, const void *right)
{
    uint64_t a = *(const uint64_t *)left, b = *(const uint64_t *)right;
    return (a > b) - (a < b);
}

static void fill_defaults(struct request *request)
{
    if (request->all_policies) {
        request->policies.count = POLICY_KINDS + (request->sim.unit != SIM_BYTES);
        for (size_t i = 0; i < request->policies.count; i++)
            request->policies.values[i] = i;
    }
    if (!request->policies.count)
        request->policies = (struct cli_list){{POLICY_ADAPTIVE}, 1};
    if (!request->modes.count)
        request->modes = (struct cli_list){{COALESCE_HEURISTIC}, 1};
    qsort(request->sizes.values, request->sizes.count, sizeof(uint64_t), ascending);
}

/* Returns an exit status. */
static int parse(struct request *request, int argc, char **argv)
{
    static const struct option WORDS[] = {
        {"pages", required_argument, NULL, 'p'},
        {"items", required_argument, NULL, 'i'},
        {"cache-size", required_argument, NULL, 'c'},
        {"policy", required_argument, NULL, 'P'},
        {"coalesce", required_argument, NULL, 'C'},
        {"without", required_argument, NULL, 'w'},
        {"gmm-components", required_argument, NULL, 'k'},
        {"hit-us", required_argument, NULL, 'H'},
        {"read-us", required_argument, NULL, 'R'},
        {"write-us", required_argument, NULL, 'W'},
        {"fine-max", required_argument, NULL, 'f'},
        {"plot", required_argument, NULL, 'o'},
        {"placement", required_argument, NULL, SIM_TIERS_PLACEMENT},
        {"fast-size", required_argument, NULL, SIM_TIERS_FAST_SIZE},
        {"chunk-size", required_argument, NULL, SIM_TIERS_CHUNK_SIZE},
        {"epoch", required_argument, NULL, SIM_TIERS_EPOCH},
        {"move-cost", required_argument, NULL, SIM_TIERS_MOVE_COST},
        {"lstm-layers", required_argument, NULL, SIM_TIERS_LSTM_LAYERS},
        {"lstm-width", required_argument, NULL, SIM_TIERS_LSTM_WIDTH},
        {"lstm-memory", required_argument, NULL, SIM_TIERS_LSTM_MEMORY},
        {"seed", required_argument, NULL, SIM_TIERS_SEED},
        {"json", no_argument, NULL, 'j'},
        {"help", no_argument, NULL, 'h'},
        {0}};
    for (int option, index; (option = getopt_long(argc, argv, ":h", WORDS, &index)) != -1;) {
        struct error error;
        request->help = option == 'h';
        if (request->help)
            return fputs(HELP, stdout) < 0;
        if (option == '?' || option == ':')
            return cli_bad_option("sim", option, argv);
        if (apply(request, option, optarg, &error) != 0)
            return cli_usage("sim", "--%s: %s", WORDS[index].name, error.text);
        if (option >= SIM_TIERS_PLACEMENT)
            request->tiers_flag = WORDS[index].name;
        else if (option != 'j')
            request->cache_flag = WORDS[index].name;
    }
    if (argc - optind != 1)
        return cli_usage("sim", "give one trace");
    request->sim.trace = argv[optind];
    if (request->tiers_flag && request->cache_flag)
        return cli_usage("sim", "--%s is for tiers and --%s for caches: simulate one at a time",
                         request->tiers_flag, request->cache_flag);
    if (request->tiers_flag)
        return CLI_OK;
    if (!request->sizes.count)
        return cli_usage("sim", "give a size: --cache-size, --pages, --items or --fast-size");
    if (request->sim.unit == SIM_BYTES && cli_list_has(&request->policies, SIM_BELADY))
        return cli_usage("sim", "belady is a bound only for equal slots: use --pages or --items");
    if (request->sim.unit != SIM_BYTES && request->modes.count)
        return cli_usage("sim", "equal slots do not overlap: --coalesce needs --cache-size");
    fill_defaults(request);
    return CLI_OK;
}

static bool make_cases(struct request *request)
{
    struct sim *sim = &request->sim;
    size_t sizes = request->sizes.count, modes = request->modes.count;
    unsigned without = 0;
    for (size_t i = 0; i < request->signals.count; i++)
        without |= (unsigned)request->signals.values[i];
    sim->several_modes = modes > 1;
    sim->size_count = sizes;
    sim->case_count = request->policies.count * modes * sizes;
    sim->cases = calloc(max_u64(sim->case_count, 1), sizeof(*sim->cases));
    for (size_t i = 0; sim->cases && i < sim->case_count; i++)
        sim->cases[i] = (struct sim_case){
            .policy = {.kind = (enum policy_kind)request->policies.values[i / sizes / modes],
                       .coalesce = (enum coalesce_mode)request->modes.values[i / sizes % modes],
                       .components = (unsigned)request->components,
                       .without = without},
            .size = request->sizes.values[i % sizes]};
    return sim->cases != NULL;
}

static int plot(const struct request *request, struct error *error)
{
    FILE *out = fopen(request->plot, "we");
    if (out)
        sim_plot(&request->sim, out);
    if (!out || ferror(out) | fclose(out))
        return error_set(error, error_errno(), "%s: cannot write the plot: %s", request->plot,
                         error_name(error_errno()));
    return 0;
}

static int simulate(struct request *request, struct error *error)
{
    if (!make_cases(request))
        return error_set(error, -ENOMEM, "out of memory");
    int result = sim_run(&request->sim, error);
    if (result != 0)
        return result;
    if ((request->as_json ? sim_print_json : sim_print_table)(&request->sim, stdout) != 0)
        return error_set(error, -ENOMEM, "out of memory");
    return request->plot ? plot(request, error) : 0;
}

static bool same_file(const char *left, const char *right)
{
    struct stat a, b;
    return right && stat(left, &a) == 0 && stat(right, &b) == 0 && a.st_dev == b.st_dev &&
           a.st_ino == b.st_ino;
}

int cli_sim(int argc, char **argv)
{
    struct request request = {
        .sim = {.fine_max = CACHE_FINE_MAX_DEFAULT, .hit_us = 1, .read_us = 75, .write_us = 900}};
    int status = parse(&request, argc, argv);
    if (status != CLI_OK || request.help)
        return status;
    if (request.tiers_flag)
        return sim_tiers_run(&request.tiers, request.sim.trace, request.as_json);
    if (request.plot && same_file(request.plot, request.sim.trace))
        return cli_usage("sim", "--plot: %s is the trace itself", request.plot);
    struct error error;
    status = simulate(&request, &error) == 0 ? CLI_OK : cli_fail(&error);
    free(request.sim.cases);
    return status;
}
