/* grainfs phases. */
#include "bench/phases.h"
#include "base/size.h"
#include "cli/cli.h"
#include "policy/placement.h"

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#define CHUNK_SIZE (256 * KIB)

static const char HELP[] =
    "Usage: grainfs phases [OPTION...]\n\n"
    "Writes the Phases workload as a trace. Its data is ten groups of neighbouring 256 KiB\n"
    "chunks, some of which take turns at being hot. Each request is for one 4 KiB page.\n\n"
    "  --cycle N       groups that take turns, 1 to 10 (from 3 to 8, by the seed)\n"
    "  --stay N        epochs in a group's turn (1)\n"
    "  --group N       chunks in a group (100)\n"
    "  --epoch N       requests in an epoch (2000)\n"
    "  --epochs N      the length of the trace (200, which grainfs sim assumes)\n"
    "  --noise SHARE   of the requests, which go to any chunk (0.2)\n"
    "  --writes SHARE  of the requests (0.2)\n"
    "  --seed N        (1)\n\n"
    "Example:\n"
    "  grainfs phases | grainfs sim - --placement all --fast-size 10%\n";

struct request {
    struct phases phases;
    uint64_t epochs, seed;
};

static int parse_share(const char *text, double *share, struct error *error)
{
    if (!real_read(text, 1, share))
        return error_set(error, -EINVAL, "'%s' is not a number from 0 to 1", text);
    return 0;
}

static int apply(struct request *request, int option, const char *text, struct error *error)
{
    struct phases *phases = &request->phases;
    switch (option) {
    case 'c':
        return count_parse(text, 1, PHASES_GROUPS, &phases->cycle, error);
    case 't':
        return count_parse(text, 1, UINT32_MAX, &phases->stay, error);
    case 'g':
        return count_parse(text, 1, PLACEMENT_CHUNKS_MAX / PHASES_GROUPS, &phases->group_chunks,
                           error);
    case 'e':
        return count_parse(text, 1, UINT32_MAX, &phases->epoch, error);
    case 'E':
        return count_parse(text, 1, UINT32_MAX, &request->epochs, error);
    case 'n':
        return parse_share(text, &phases->noise, error);
    case 'w':
        return parse_share(text, &phases->writes, error);
    default:
        return count_parse(text, 0, UINT64_MAX, &request->seed, error);
    }
}

static int write_trace(struct request *request, struct error *error)
{
    phases_start(&request->phases, request->seed);
    int written = puts("op,offset,size");
    for (uint64_t left = request->epochs * request->phases.epoch; left && written >= 0; left--) {
        struct trace_request next = phases_next(&request->phases);
        written =
            printf("%c,%" PRIu64 ",%" PRIu32 "\n", next.write ? 'w' : 'r', next.offset, next.size);
    }
    if (written < 0)
        return error_set(error, error_errno(), "cannot write to standard output: %s",
                         error_name(error_errno()));
    return 0;
}

int cli_phases(int argc, char **argv)
{
    static const struct option WORDS[] = {
        {"cycle", required_argument, NULL, 'c'},  {"stay", required_argument, NULL, 't'},
        {"group", required_argument, NULL, 'g'},  {"epoch", required_argument, NULL, 'e'},
        {"epochs", required_argument, NULL, 'E'}, {"noise", required_argument, NULL, 'n'},
        {"writes", required_argument, NULL, 'w'}, {"seed", required_argument, NULL, 's'},
        {"help", no_argument, NULL, 'h'},         {0}};
    struct request request = {.phases = {.group_chunks = 100,
                                         .chunk_size = CHUNK_SIZE,
                                         .epoch = 2000,
                                         .stay = 1,
                                         .noise = 0.2,
                                         .writes = 0.2},
                              .epochs = 200,
                              .seed = 1};
    struct error error;
    for (int option, index; (option = getopt_long(argc, argv, ":h", WORDS, &index)) != -1;) {
        if (option == 'h')
            return fputs(HELP, stdout) < 0;
        if (option == '?' || option == ':')
            return cli_bad_option("phases", option, argv);
        if (apply(&request, option, optarg, &error) != 0)
            return cli_usage("phases", "--%s: %s", WORDS[index].name, error.text);
    }
    if (optind != argc)
        return cli_usage("phases", "unexpected '%s': the trace goes to standard output",
                         argv[optind]);
    return write_trace(&request, &error) == 0 ? CLI_OK : cli_fail(&error);
}
