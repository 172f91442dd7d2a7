/* grainfs bench: its workloads, their options and their help. */
#include "bench/bench.h"
#include "base/log.h"
#include "base/size.h"
#include "base/util.h"
#include "bench/child.h"
#include "bench/metadata_cases.h"
#include "bench/readers.h"
#include "cli/cli.h"

#include <ctype.h>
#include <errno.h>
#include <getopt.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* Kinds of workload, for saying which take an option. */
enum {
    REPLAY = 1,
    SYNTHETIC = 2,
    GENERATED = 4,
    SEQUENTIAL = 8,
    METADATA = 16,
    MIXTURE = 32,
    TRAIN = 64,
    COMPARED = REPLAY | SYNTHETIC | GENERATED,
    ANY = COMPARED | SEQUENTIAL | METADATA | MIXTURE | TRAIN,
};

struct command {
    const char *name;
    unsigned kind;
    workload_opener *open;
    const char *summary, *example;
};

static const struct command COMMANDS[] = {
    {"cached", GENERATED, workload_cached, "128-byte rows that all hit the fine cache",
     "--readers host,shim,gather"},
    {"recsys", GENERATED, workload_recsys, "embedding rows of 26 tables (4 GiB; 64 MiB cache)",
     "--scale 0.1"},
    {"synthetic", SYNTHETIC, workload_synthetic,
     "4 KiB and 128-byte reads in five mixes (3 GiB; 160 MiB cache)",
     "--mix D --distribution zipf"},
    {"linkbench", GENERATED, workload_linkbench,
     "a social graph's reads and writes (5 GiB; 128 MiB cache)", "--scale 0.1 --threads 2"},
    {"replay", REPLAY, workload_replay,
     "a TRACE of op,offset,size lines: plain or zstd, - for standard input",
     "trace.csv.zst --readers page-lru,gather"},
    {"train", TRAIN, NULL, "a network's training, without hints and with them (6 times the cache)",
     "--rounds 1"},
    {"sequential", SEQUENTIAL, NULL, "1 MiB writes and reads, against O_DIRECT on the host (1 GiB)",
     "--json"},
    {"metadata", METADATA, NULL, "many files, many extents and sparse files, on any filesystem",
     "--cases flat,unpack"},
    {"gmm", MIXTURE, NULL, "the cost of scoring a miss, beside a read from DIR's own device",
     "--json"},
};

enum option_id {
    OPTION_READERS,
    OPTION_CASES,
    OPTION_MIX,
    OPTION_DISTRIBUTION,
    OPTION_SCALE,
    OPTION_THREADS,
    OPTION_ROUNDS,
    OPTION_READS,
    OPTION_SECONDS,
    OPTION_WARM,
    OPTION_BATCH,
    OPTION_COMPUTE,
    OPTION_SEED,
    OPTION_HOST_DIR,
    OPTION_PEER_DIR,
    OPTION_JSON,
    OPTION_HELP,
    OPTION_COUNT,
};

static const struct {
    const char *name, *value;
    unsigned kinds;
    const char *help;
} OPTIONS[OPTION_COUNT] = {
    {"readers", "LIST", COMPARED, "which to compare (default: all)"},
    {"cases", "LIST", METADATA, "of spread, flat, extents, sparse, unpack (default: all)"},
    {"mix", "A-E", SYNTHETIC, "0, 10, 50, 90 or 100% small reads (default: E)"},
    {"distribution", "NAME", SYNTHETIC, "uniform or zipf (default: uniform)"},
    {"scale", "FRACTION", ANY & ~(REPLAY | MIXTURE), "make the files smaller, as in 0.1"},
    {"threads", "N", COMPARED, "threads for each reader (default: 1)"},
    {"rounds", "N", ANY, "rounds to measure (default: 3; metadata: 1)"},
    {"reads", "N", COMPARED | METADATA, "operations for each reader in a round"},
    {"seconds", "S", COMPARED, "cut a slow reader's round short after this (default: 2)"},
    {"warm", "S", SYNTHETIC | GENERATED, "stop warming a cache after this (default: 30)"},
    {"batch", "N", COMPARED, "requests in a batch (default: 256; recsys: 1664)"},
    {"compute", "SIZE", TRAIN, "bytes read or written for a second of computing (default: 1G)"},
    {"seed", "N", ANY, "for the requests and the data (default: 1)"},
    {"host-dir", "DIR", COMPARED | SEQUENTIAL, "for the host's files (default: beside the image)"},
    {"peer-dir", "DIR", COMPARED, "also run plain pread() here, as the reader 'peer'"},
    {"json", NULL, ANY, "print JSON instead of a table"},
    {"help", NULL, ANY, "show this"},
};

static void print_overview(FILE *out)
{
    fputs("Usage: grainfs bench WORKLOAD DIR [TRACE] [OPTION...]\n\n"
          "Measures the grainfs mount that holds DIR beside the host's own filesystem.\n\n",
          out);
    for (size_t i = 0; i < ARRAY_COUNT(COMMANDS); i++)
        fprintf(out, "  %-11s%s\n", COMMANDS[i].name, COMMANDS[i].summary);
    fputs("\n'grainfs bench WORKLOAD --help' lists the options.\n"
          "Example: grainfs bench recsys /mnt/grain --scale 0.1\n",
          out);
}

static void print_help(const struct command *command)
{
    printf("Usage: grainfs bench %s DIR%s [OPTION...]\n\nMeasures %s.\n\n", command->name,
           command->kind == REPLAY ? " TRACE" : "", command->summary);
    for (enum option_id id = 0; id < OPTION_COUNT; id++) {
        char usage[32];
        snprintf(usage, sizeof(usage), "%s %s", OPTIONS[id].name,
                 OPTIONS[id].value ? OPTIONS[id].value : "");
        if (OPTIONS[id].kinds & command->kind)
            printf("  --%-19s%s\n", usage, OPTIONS[id].help);
    }
    for (enum reader_id id = 0; command->open && id < READER_COUNT; id++)
        printf("%s%s", id ? ", " : "\nReaders: ", READER_KINDS[id].name);
    printf("\nExample: grainfs bench %s /mnt/grain %s\n", command->name, command->example);
}

static const char *reader_name(unsigned id)
{
    return id < READER_COUNT ? READER_KINDS[id].name : NULL;
}

static const char *case_name(unsigned id)
{
    return id < CASE_COUNT ? CASE_KINDS[id].name : NULL;
}

static int parse_list(const char *text, const char *(*name_of)(unsigned), unsigned *set,
                      struct error *error)
{
    text += strspn(text, ", ");
    do {
        size_t length = strcspn(text, ", ");
        unsigned id = 0;
        char names[128] = "";
        for (const char *name; (name = name_of(id)); id++) {
            if (strlen(name) == length && !strncasecmp(name, text, length))
                break;
            snprintf(names + strlen(names), sizeof(names) - strlen(names), ", %s", name);
        }
        if (!name_of(id))
            return error_set(error, -EINVAL, "'%.*s' is none of %s", (int)length, text, names + 2);
        *set |= 1U << id;
        text += length + strspn(text + length, ", ");
    } while (*text);
    return 0;
}

static int apply(enum option_id id, const char *text, struct bench_options *options,
                 struct error *error)
{
    switch (id) {
    case OPTION_READERS:
        return parse_list(text, reader_name, &options->readers, error);
    case OPTION_CASES:
        return parse_list(text, case_name, &options->cases, error);
    case OPTION_MIX:
        options->mix = (char)toupper((unsigned char)*text);
        if (options->mix < 'A' || options->mix > 'E' || text[1])
            return error_set(error, -EINVAL, "'%s' is none of A, B, C, D, E", text);
        return 0;
    case OPTION_DISTRIBUTION:
        options->zipf = !strcasecmp(text, "zipf");
        if (!options->zipf && strcasecmp(text, "uniform") != 0)
            return error_set(error, -EINVAL, "'%s' is neither uniform nor zipf", text);
        return 0;
    case OPTION_SCALE:
        return real_parse(text, 1, &options->scale, error);
    case OPTION_THREADS:
        return count_parse_small(text, BENCH_MAX_THREADS, &options->threads, error);
    case OPTION_ROUNDS:
        return count_parse_small(text, BENCH_MAX_ROUNDS, &options->rounds, error);
    case OPTION_READS:
        return count_parse(text, 1, UINT64_C(1000000000000), &options->reads, error);
    case OPTION_SECONDS:
        return real_parse(text, 86400, &options->seconds, error);
    case OPTION_WARM:
        return real_parse(text, 86400, &options->warm_seconds, error);
    case OPTION_BATCH:
        return count_parse_small(text, BENCH_MAX_BATCH, &options->batch, error);
    case OPTION_COMPUTE:
        return size_parse_within(text, 64 * MIB, TIB, &options->compute, error);
    case OPTION_SEED:
        return count_parse(text, 0, INT64_MAX, &options->seed, error);
    case OPTION_HOST_DIR:
        options->host_dir = text;
        return 0;
    case OPTION_PEER_DIR:
        options->peer_dir = text;
        return 0;
    default:
        options->json = true;
        return 0;
    }
}

/* Returns 0, 1 if help is wanted, or -EINVAL. */
static int parse_options(const struct command *command, int argc, char **argv,
                         struct bench_options *options, struct error *error)
{
    enum {
        FIRST = 256
    };
    struct option known[OPTION_COUNT + 1] = {0};
    for (int id = 0; id < OPTION_COUNT; id++)
        known[id] = (struct option){OPTIONS[id].name, !!OPTIONS[id].value, NULL, FIRST + id};

    optind = 0;
    for (int found; (found = getopt_long(argc, argv, ":h", known, NULL)) != -1;) {
        if (found == 'h' || found == FIRST + OPTION_HELP)
            return 1;
        if (found == '?' && optopt && optopt < FIRST)
            return error_set(error, -EINVAL, "unknown option '-%c'", optopt);
        if (found < FIRST)
            return error_set(error, -EINVAL, "%s '%s'",
                             found == ':' ? "a value must follow" : "unknown option",
                             argv[optind - 1]);
        char name[32];
        snprintf(name, sizeof(name), "--%s", OPTIONS[found - FIRST].name);
        if (!(OPTIONS[found - FIRST].kinds & command->kind))
            return error_set(error, -EINVAL, "%s does not apply to %s", name, command->name);
        if (apply(found - FIRST, optarg ? optarg : "", options, error)) {
            error_prefix(error, name);
            return -EINVAL;
        }
    }
    return 0;
}

static int parse(const struct command *command, int argc, char **argv,
                 struct bench_options *options, struct error *error)
{
    *options = (struct bench_options){.threads = 1, .seed = 1, .scale = 1, .mix = 'E'};
    options->rounds = command->kind == METADATA ? 1 : 3;
    int rc = parse_options(command, argc, argv, options, error);
    if (rc)
        return rc;
    if (argc - optind != (command->kind == REPLAY ? 2 : 1))
        return error_set(error, -EINVAL, "%s takes %s", command->name,
                         command->kind == REPLAY ? "a directory and a trace" : "one directory");
    options->dir = argv[optind];
    options->trace = argv[optind + 1];

    unsigned peer = 1U << READER_PEER;
    if (options->readers & peer && !options->peer_dir)
        return error_set(error, -EINVAL, "the reader 'peer' needs --peer-dir");
    if (!options->readers)
        options->readers = ((1U << READER_COUNT) - 1) & ~peer;
    if (options->peer_dir)
        options->readers |= peer;
    return 0;
}

static int run(const struct command *command, int argc, char **argv)
{
    struct bench_options options;
    struct error error;
    int rc = parse(command, argc, argv, &options, &error);
    if (rc < 0) {
        log_error("%s; see 'grainfs bench %s --help'", error.text, command->name);
        return CLI_USAGE;
    }
    if (rc) {
        print_help(command);
        return CLI_OK;
    }
    rc = command->open                 ? bench_compare(&options, command->open, stdout, &error)
         : command->kind == MIXTURE    ? bench_mixture(&options, stdout, &error)
         : command->kind == TRAIN      ? bench_train(&options, stdout, &error)
         : command->kind == SEQUENTIAL ? bench_sequential(&options, stdout, &error)
                                       : bench_metadata(&options, stdout, &error);
    return rc ? cli_fail(&error) : CLI_OK;
}

int cli_bench(int argc, char **argv)
{
    if (argc < 2 || !strcmp(argv[1], "--help") || !strcmp(argv[1], "-h")) {
        print_overview(argc < 2 ? stderr : stdout);
        return argc < 2 ? CLI_USAGE : CLI_OK;
    }
    struct error error;
    if (!strcmp(argv[1], CHILD_COMMAND))
        return child_main(argc - 2, argv + 2, &error) ? cli_fail(&error) : CLI_OK;
    for (size_t i = 0; i < ARRAY_COUNT(COMMANDS); i++)
        if (!strcmp(argv[1], COMMANDS[i].name))
            return run(&COMMANDS[i], argc - 1, argv + 1);
    log_error("unknown workload '%s'; see 'grainfs bench --help'", argv[1]);
    return CLI_USAGE;
}
