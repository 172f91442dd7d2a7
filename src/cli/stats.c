/* grainfs stats. */
#include "cli/stats.h"

#include "base/size.h"
#include "cli/cli.h"
#include "daemon/daemon.h"

#include <errno.h>
#include <getopt.h>

#define INTERVAL_MIN (10 * NS_PER_MS)
#define INTERVAL_MAX (86400 * NS_PER_S)

static const char HELP[] =
    "Usage: grainfs stats DIR [--json | --prometheus | --watch [--interval TIME] [--count N]]\n\n"
    "Shows the hit ratios, device traffic, latencies, memory and tiers of the mount that holds\n"
    "DIR, since it was mounted.\n\n"
    "  --json           one JSON object, the same as the xattr " DAEMON_STATS_XATTR "\n"
    "  --prometheus     Prometheus's text format, for node_exporter's textfile collector\n"
    "  --watch          a live view: the totals, and then the rates of each interval\n"
    "  --interval TIME  between two frames, such as 5 or 500ms (default: 1s)\n"
    "  --count N        stop after N frames\n\n"
    "Examples:\n"
    "  grainfs stats /mnt/data --watch\n"
    "  grainfs stats /mnt/data --json | jq .read.hit_ratio\n"
    "  grainfs stats /mnt/data --prometheus >data.tmp && mv data.tmp data.prom\n";

enum form {
    FORM_TEXT,
    FORM_JSON = 'j',
    FORM_PROMETHEUS = 'p',
    FORM_WATCH = 'w',
};

struct request {
    enum form form;
    uint64_t interval, frames; /* 0 if not given */
};

static int take(struct request *request, int option, struct error *error)
{
    if (option == 'c')
        return count_parse(optarg, 1, UINT32_MAX, &request->frames, error);
    if (option == 'i')
        return time_parse(optarg, INTERVAL_MIN, INTERVAL_MAX, &request->interval, error);
    if (request->form != FORM_TEXT && request->form != (enum form)option)
        return error_set(error, -EINVAL, "give only one of --json, --prometheus and --watch");
    request->form = (enum form)option;
    return 0;
}

static int report(const char *path, const struct request *request, struct error *error)
{
    struct mount_entry mount;
    int result = mounts_find_above(path, &mount, error);
    if (result != 0)
        return result;
    if (request->form == FORM_WATCH)
        return stats_watch(&mount, request->interval ? request->interval : NS_PER_S,
                           request->frames, error);
    struct snapshot snapshot;
    result = snapshot_take(&mount, &snapshot, error);
    if (result != 0)
        return result;
    if (request->form == FORM_JSON) {
        json_dumpf(snapshot.stats, stdout, DAEMON_JSON_STYLE);
        putchar('\n');
    } else if (request->form == FORM_PROMETHEUS) {
        stats_print_prometheus(stdout, &snapshot);
    } else {
        stats_print_text(stdout, &snapshot, NULL);
    }
    snapshot_release(&snapshot);
    return 0;
}

int cli_stats(int argc, char **argv)
{
    static const struct option words[] = {{"json", no_argument, NULL, FORM_JSON},
                                          {"prometheus", no_argument, NULL, FORM_PROMETHEUS},
                                          {"watch", no_argument, NULL, FORM_WATCH},
                                          {"interval", required_argument, NULL, 'i'},
                                          {"count", required_argument, NULL, 'c'},
                                          {"help", no_argument, NULL, 'h'},
                                          {0}};
    struct request request = {FORM_TEXT, 0, 0};
    struct error error;
    for (int option, index; (option = getopt_long(argc, argv, ":h", words, &index)) != -1;) {
        if (option == 'h')
            return fputs(HELP, stdout) < 0;
        if (option == '?' || option == ':')
            return cli_bad_option("stats", option, argv);
        if (take(&request, option, &error) != 0)
            return cli_usage("stats", "--%s: %s", words[index].name, error.text);
    }
    if ((request.interval || request.frames) && request.form != FORM_WATCH)
        return cli_usage("stats", "--interval and --count go with --watch");
    if (argc - optind != 1)
        return cli_usage("stats", "give one directory");
    return report(argv[optind], &request, &error) == 0 ? CLI_OK : cli_fail(&error);
}
