/* Mount options. */
#ifndef GRAINFS_DAEMON_OPTIONS_H
#define GRAINFS_DAEMON_OPTIONS_H

#include "fs/fs.h"

#define OPTIONS_TEXT_MAX 4096

struct options {
    struct fs_config fs;
    char slow[OPTIONS_TEXT_MAX]; /* empty for where the image remembers it */
    uint64_t slow_delay;         /* in nanoseconds */
    bool has_client_group;
    gid_t client_group;
    bool read_only, allow_other, network;
    bool suid, dev, exec, sync, dirsync;
};

void options_default(struct options *options);

/* Applies a comma-separated list over what `options` holds. The last mention of an option wins. */
int options_parse(struct options *options, const char *text, struct error *error);

#endif
