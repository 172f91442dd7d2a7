#include "daemon/options.h"

#include "base/size.h"
#include "cache/cache.h"
#include "policy/gmm.h"

#include <ctype.h>
#include <errno.h>
#include <grp.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define DEFAULT_CACHE_MAX GIB
#define SLOW_DELAY_MAX (10 * NS_PER_S)
#define EPOCH_MIN (10 * NS_PER_MS)
#define EPOCH_MAX (86400 * NS_PER_S)
#define MIGRATE_RATE_MIN (64 * KIB)
#define MIGRATE_RATE_MAX TIB
#define LSTM_MEMORY_MIN MIB
#define LSTM_MEMORY_MAX (16 * GIB)

struct flag {
    const char *on, *off;
    size_t field;
};

static const struct flag FLAGS[] = {
    {"ro", "rw", offsetof(struct options, read_only)},
    {"allow_other", NULL, offsetof(struct options, allow_other)},
    {"suid", "nosuid", offsetof(struct options, suid)},
    {"dev", "nodev", offsetof(struct options, dev)},
    {"exec", "noexec", offsetof(struct options, exec)},
    {"sync", "async", offsetof(struct options, sync)},
    {"dirsync", NULL, offsetof(struct options, dirsync)},
    {"warm", "nowarm", offsetof(struct options, fs.warm)},
    {"_netdev", NULL, offsetof(struct options, network)},
};

static const struct {
    const char *name;
    enum fs_atime atime;
} ATIMES[] = {
    {"noatime", FS_ATIME_NEVER},     {"strictatime", FS_ATIME_STRICT},
    {"relatime", FS_ATIME_RELATIVE}, {"norelatime", FS_ATIME_RELATIVE},
    {"atime", FS_ATIME_RELATIVE},    {"nostrictatime", FS_ATIME_RELATIVE},
};

/* Meant for mount(8) or systemd, or asking for what always holds. With '*', a prefix. */
static const char *const IGNORED[] = {
    "defaults",
    "auto",
    "noauto",
    "user",
    "nouser",
    "users",
    "owner",
    "group",
    "nofail",
    "silent",
    "loud",
    "diratime",
    "lazytime",
    "nolazytime",
    "iversion",
    "noiversion",
    "nodiratime",
    "nomand",
    "acl",
    "user_xattr",
    "user=*",
    "comment=*",
    "x-*",
    "X-*",
    "default_permissions",
    "errors=remount-ro",
};

static uint64_t read_limit(const char *path)
{
    char text[32];
    uint64_t limit = UINT64_MAX;
    FILE *file = fopen(path, "re");
    if (file && fgets(text, sizeof(text), file))
        count_parse(text, 0, UINT64_MAX, &limit, NULL);
    if (file)
        fclose(file);
    return limit;
}

/* The machine's memory, or the lowest limit of the control groups that this process is in. */
static uint64_t usable_memory(void)
{
    uint64_t memory = (uint64_t)sysconf(_SC_PHYS_PAGES) * (uint64_t)sysconf(_SC_PAGESIZE);
    memory = min_u64(memory, read_limit("/sys/fs/cgroup/memory/memory.limit_in_bytes"));
    FILE *groups = fopen("/proc/self/cgroup", "re");
    char line[PATH_MAX], path[PATH_MAX + 32];
    while (groups && fgets(line, sizeof(line), groups)) {
        if (strncmp(line, "0::", 3) != 0)
            continue;
        for (char *end = line + strcspn(line, "\n"); end; end = strrchr(line, '/')) {
            *end = '\0';
            snprintf(path, sizeof(path), "/sys/fs/cgroup%s/memory.max", line + 3);
            memory = min_u64(memory, read_limit(path));
        }
    }
    if (groups)
        fclose(groups);
    return memory;
}

void options_default(struct options *options)
{
    bool root = geteuid() == 0;
    *options = (struct options){
        .fs = {.cache_size = clamp_u64(align_down(usable_memory() / 10, MIB), CACHE_BUDGET_MIN,
                                       DEFAULT_CACHE_MAX),
               .fine_max = CACHE_FINE_MAX_DEFAULT,
               .policy = POLICY_ADAPTIVE,
               .atime = FS_ATIME_RELATIVE,
               .background = true,
               .warm = true},
        .suid = root,
        .dev = root,
        .exec = true,
    };
}

static int set_cache_size(struct options *options, const char *value, struct error *error)
{
    return size_parse_within(value, CACHE_BUDGET_MIN, CACHE_BUDGET_MAX, &options->fs.cache_size,
                             error);
}

static int set_fine_max(struct options *options, const char *value, struct error *error)
{
    uint64_t size;
    int result = size_parse_within(value, 0, CACHE_FINE_MAX_LIMIT, &size, error);
    if (result == 0)
        options->fs.fine_max = (uint32_t)size;
    return result;
}

static int set_policy(struct options *options, const char *value, struct error *error)
{
    return policy_parse(value, &options->fs.policy, error);
}

static int set_coalesce(struct options *options, const char *value, struct error *error)
{
    return coalesce_parse(value, &options->fs.coalesce, error);
}

static int set_gmm_components(struct options *options, const char *value, struct error *error)
{
    return count_parse_small(value, GMM_COMPONENTS_MAX, &options->fs.gmm_components, error);
}

static int set_slow(struct options *options, const char *value, struct error *error)
{
    (void)error;
    snprintf(options->slow, sizeof(options->slow), "%s", value);
    return 0;
}

static int set_slow_delay(struct options *options, const char *value, struct error *error)
{
    return time_parse(value, 0, SLOW_DELAY_MAX, &options->slow_delay, error);
}

static int set_placement(struct options *options, const char *value, struct error *error)
{
    if (placement_parse(value, &options->fs.tier.placement))
        return 0;
    return error_set(error, -EINVAL,
                     "unknown placement '%s'; give adaptive, history, decay, lstm or off", value);
}

static int set_epoch(struct options *options, const char *value, struct error *error)
{
    return time_parse(value, EPOCH_MIN, EPOCH_MAX, &options->fs.tier.epoch_ns, error);
}

static int set_migrate_rate(struct options *options, const char *value, struct error *error)
{
    return size_parse_within(value, MIGRATE_RATE_MIN, MIGRATE_RATE_MAX, &options->fs.tier.rate,
                             error);
}

static int set_lstm_cpu(struct options *options, const char *value, struct error *error)
{
    char number[OPTIONS_TEXT_MAX];
    size_t length = strlen(value);
    snprintf(number, sizeof(number), "%.*s", (int)length - (value[length - 1] == '%'), value);
    return count_parse_small(number, 100, &options->fs.tier.cpu_percent, error);
}

static int set_lstm_memory(struct options *options, const char *value, struct error *error)
{
    return size_parse_within(value, LSTM_MEMORY_MIN, LSTM_MEMORY_MAX, &options->fs.tier.lstm_memory,
                             error);
}

static int set_lstm_layers(struct options *options, const char *value, struct error *error)
{
    return count_parse_small(value, PLACEMENT_LSTM_LAYERS_MAX, &options->fs.tier.lstm_layers,
                             error);
}

static int set_lstm_width(struct options *options, const char *value, struct error *error)
{
    return count_parse_small(value, PLACEMENT_LSTM_WIDTH_MAX, &options->fs.tier.lstm_width, error);
}

static int set_client_group(struct options *options, const char *value, struct error *error)
{
    uint64_t gid;
    if (count_parse(value, 0, UINT32_MAX - 1, &gid, NULL) != 0) {
        const struct group *group = getgrnam(value);
        if (!group)
            return error_set(error, -EINVAL, "there is no group '%s'; give a name or a number",
                             value);
        gid = group->gr_gid;
    }
    options->has_client_group = true;
    options->client_group = (gid_t)gid;
    return 0;
}

static const struct {
    const char *name;
    int (*set)(struct options *options, const char *value, struct error *error);
} SETTINGS[] = {
    {"cache_size", set_cache_size},
    {"fine_max", set_fine_max},
    {"policy", set_policy},
    {"coalesce", set_coalesce},
    {"gmm_components", set_gmm_components},
    {"client_group", set_client_group},
    {"slow", set_slow},
    {"slow_delay", set_slow_delay},
    {"placement", set_placement},
    {"epoch", set_epoch},
    {"migrate_rate", set_migrate_rate},
    {"lstm_cpu", set_lstm_cpu},
    {"lstm_memory", set_lstm_memory},
    {"lstm_layers", set_lstm_layers},
    {"lstm_width", set_lstm_width},
};

static bool apply_word(struct options *options, const char *word)
{
    for (size_t i = 0; i < ARRAY_COUNT(FLAGS); i++) {
        bool on = strcmp(word, FLAGS[i].on) == 0;
        if (on || (FLAGS[i].off && strcmp(word, FLAGS[i].off) == 0)) {
            *(bool *)((char *)options + FLAGS[i].field) = on;
            return true;
        }
    }
    for (size_t i = 0; i < ARRAY_COUNT(ATIMES); i++) {
        if (strcmp(word, ATIMES[i].name) == 0) {
            options->fs.atime = ATIMES[i].atime;
            return true;
        }
    }
    for (size_t i = 0; i < ARRAY_COUNT(IGNORED); i++) {
        size_t length = strcspn(IGNORED[i], "*");
        if (strncmp(word, IGNORED[i], length) == 0 && (IGNORED[i][length] || !word[length]))
            return true;
    }
    return false;
}

/* Strips blanks, and then quotes, from both ends. */
static char *trim(char *text)
{
    while (isspace((unsigned char)*text))
        text++;
    size_t length = strlen(text);
    while (length && isspace((unsigned char)text[length - 1]))
        length--;
    if (length >= 2 && text[0] == '"' && text[length - 1] == '"') {
        text++;
        length -= 2;
    }
    text[length] = '\0';
    return text;
}

static int apply(struct options *options, char *option, struct error *error)
{
    if (!*option || apply_word(options, option))
        return 0;
    if (strcmp(option, "remount") == 0)
        return error_set(error, -EINVAL, "a mount's options are fixed; unmount it and mount again");
    char *equals = strchr(option, '=');
    const char *value = equals ? trim(equals + 1) : "";
    if (equals)
        *equals = '\0';
    const char *name = trim(option);
    for (size_t i = 0; i < ARRAY_COUNT(SETTINGS); i++) {
        if (strcmp(name, SETTINGS[i].name) != 0)
            continue;
        int result = *value ? SETTINGS[i].set(options, value, error)
                            : error_set(error, -EINVAL, "needs a value, as in %s=VALUE", name);
        if (result != 0)
            error_prefix(error, name);
        return result;
    }
    return error_set(error, -EINVAL, "unknown mount option '%s%s%s'; see grainfs mount --help",
                     name, equals ? "=" : "", value);
}

int options_parse(struct options *options, const char *text, struct error *error)
{
    char copy[OPTIONS_TEXT_MAX + 1];
    size_t length = strnlen(text, sizeof(copy));
    if (length > OPTIONS_TEXT_MAX)
        return error_set(error, -E2BIG, "the mount options are longer than %d bytes",
                         OPTIONS_TEXT_MAX);
    memcpy(copy, text, length + 1);

    /* As for mount(8), a comma between double quotes separates nothing. */
    bool quoted = false;
    for (size_t start = 0, at = 0; at <= length; at++) {
        quoted ^= copy[at] == '"';
        if (at < length && (quoted || copy[at] != ','))
            continue;
        if (quoted)
            return error_set(error, -EINVAL, "a quote is not closed in the mount option '%s'",
                             copy + start);
        copy[at] = '\0';
        int result = apply(options, trim(copy + start), error);
        if (result != 0)
            return result;
        start = at + 1;
    }
    return 0;
}
