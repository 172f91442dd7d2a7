/* grainfs stats. */
#include "base/size.h"
#include "base/util.h"
#include "cli/cli.h"
#include "daemon/daemon.h"
#include "daemon/mounts.h"

#include <errno.h>
#include <getopt.h>
#include <inttypes.h>
#include <jansson.h>
#include <linux/limits.h>
#include <stdio.h>
#include <sys/xattr.h>

static const char HELP[] =
    "Usage: grainfs stats DIR [--json]\n\n"
    "Shows the caches and device traffic of the mount that holds DIR, since it was mounted.\n\n"
    "  --json   one JSON object, the same as the xattr " DAEMON_STATS_XATTR "\n\n"
    "Example:\n"
    "  grainfs stats /mnt/data --json | jq .fine.hits\n";

static const json_t *field(const json_t *stats, const char *group, const char *name)
{
    return json_object_get(json_object_get(stats, group), name);
}

static uint64_t count(const json_t *stats, const char *group, const char *name)
{
    return (uint64_t)json_integer_value(field(stats, group, name));
}

static struct size_text size(const json_t *stats, const char *group, const char *name)
{
    return size_format(count(stats, group, name));
}

static const char *text(const json_t *value)
{
    return json_is_string(value) ? json_string_value(value) : "?";
}

static void show_cache(const json_t *stats, const char *name)
{
    uint64_t hits = count(stats, name, "hits"), misses = count(stats, name, "misses");
    printf("%s cache   %" PRIu64 " hits, %" PRIu64 " misses", name, hits, misses);
    if (hits + misses)
        printf(" (%.1f%% hit)", 100.0 * (double)hits / (double)(hits + misses));
    printf(", holding %s\n", size(stats, name, "bytes").text);
}

static void show(const json_t *stats)
{
    struct error image;
    error_format(&image, "%s", text(json_object_get(stats, "image")));
    const json_t *tiers = json_object_get(stats, "tier");
    printf("image        %s, %s of %s used%s\n", image.text, size(tiers, "fast", "used").text,
           size(tiers, "fast", "size").text,
           json_is_true(json_object_get(stats, "read_only")) ? ", read-only" : "");
    show_cache(stats, "fine");
    show_cache(stats, "page");
    printf("memory       %s of %s: fine %s, pages %s (%s dirty)\n",
           size(stats, "memory", "used").text, size(stats, "memory", "budget").text,
           size(stats, "memory", "fine").text, size(stats, "memory", "page").text,
           size(stats, "page", "dirty_bytes").text);
    printf("policy       %s", text(field(stats, "policy", "name")));
    if (count(stats, "policy", "threshold"))
        printf(", threshold %" PRIu64, count(stats, "policy", "threshold"));
    if (count(stats, "policy", "models"))
        printf(", %" PRIu64 " models trained", count(stats, "policy", "models"));
    printf("\ndevice       %s in %" PRIu64 " reads, %s written; %s, %s, %" PRIu64 "-byte sectors\n",
           size(stats, "device", "read_bytes").text, count(stats, "device", "reads"),
           size(stats, "device", "write_bytes").text, text(field(stats, "device", "engine")),
           json_is_true(field(stats, "device", "direct")) ? "O_DIRECT" : "buffered",
           count(stats, "device", "sector"));
    printf("in-process   %" PRIu64 " reads, %" PRIu64 " clients attached\n",
           count(stats, "client", "reads"), count(stats, "client", "sessions"));
}

static int report(const char *path, bool as_json, struct error *error)
{
    struct mount_entry mount;
    int result = mounts_find_above(path, &mount, error);
    if (result != 0)
        return result;
    static char json[XATTR_SIZE_MAX];
    ssize_t length = getxattr(mount.directory, DAEMON_STATS_XATTR, json, sizeof(json));
    if (length < 0) {
        result = error_errno();
        return error_set(error, result, "%s: cannot read the statistics: %s", mount.directory,
                         result == -ENOTCONN ? "the daemon has died; mount it again"
                                             : error_name(result));
    }
    json_t *stats = json_loadb(json, (size_t)length, 0, NULL);
    if (!stats)
        return error_set(error, -EPROTO, "%s: the statistics are not JSON", mount.directory);
    if (as_json)
        printf("%.*s\n", (int)length, json);
    else
        show(stats);
    json_decref(stats);
    return 0;
}

int cli_stats(int argc, char **argv)
{
    static const struct option words[] = {
        {"json", no_argument, NULL, 'j'}, {"help", no_argument, NULL, 'h'}, {0}};
    bool as_json = false;
    for (int option; (option = getopt_long(argc, argv, ":h", words, NULL)) != -1;) {
        if (option == 'h')
            return fputs(HELP, stdout) < 0;
        if (option != 'j')
            return cli_bad_option("stats", option, argv);
        as_json = true;
    }
    if (argc - optind != 1)
        return cli_usage("stats", "give one directory");
    struct error error;
    return report(argv[optind], as_json, &error) == 0 ? CLI_OK : cli_fail(&error);
}
