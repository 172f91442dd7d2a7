/* The JSON of a mount's statistics, for the daemon and for the commands that read it. */
#ifndef GRAINFS_DAEMON_STATS_JSON_H
#define GRAINFS_DAEMON_STATS_JSON_H

#include <jansson.h>
#include <stdint.h>

/* JSON cannot hold text that is not UTF-8, as a path may be; its other bytes then become '?'. */
json_t *stats_json_string(const char *text);

/* Reads the extended attribute `name` of a mount's root. The caller releases `json`. */
int stats_json_fetch(const char *root, const char *name, json_t **json);

/* `key` is a path such as "tier.fast.used". These give NULL, 0 and "" for one that is missing. */
const json_t *stats_json_value(const json_t *json, const char *key);
uint64_t stats_json_count(const json_t *json, const char *key);
const char *stats_json_text(const json_t *json, const char *key);

#endif
