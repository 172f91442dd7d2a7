/* Finds the shim beside this program, and names it in LD_PRELOAD. */
#include "cli/run.h"

#include "base/beside.h"
#include "base/hash.h"
#include "base/util.h"

#include <errno.h>
#include <inttypes.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define MODULE "libgrainfs-preload.so"

/* The dynamic linker splits LD_PRELOAD at these, and has no way to quote them. */
#define SEPARATORS " :"

static int find_module(char module[PATH_MAX], struct error *error)
{
    struct error cause;
    int result = beside_find("client/shim", MODULE, module, &cause);
    if (result < 0)
        error_format(error, "cannot use the shim %s; install grainfs again", cause.text);
    return result;
}

static bool linker_can_take(const char *path)
{
    /* It also expands $ORIGIN and the like. */
    return path[0] == '/' && !strpbrk(path, SEPARATORS "$");
}

/* Whoever can write to the folder chooses the code that the program runs. */
static bool make_private_folder(const char *path)
{
    struct stat status;
    mkdir(path, 0755);
    return lstat(path, &status) == 0 && S_ISDIR(status.st_mode) && status.st_uid == geteuid() &&
           !(status.st_mode & (S_IWGRP | S_IWOTH));
}

static bool link_in(const char *base, const char *module, char link[PATH_MAX])
{
    if (!base || !linker_can_take(base) || strlen(base) > PATH_MAX / 2)
        return false;
    int length = snprintf(link, PATH_MAX, "%s/grainfs-%u", base, geteuid());
    if (!make_private_folder(link))
        return false;

    uint64_t hash = 0;
    for (const char *at = module; *at; at++)
        hash = hash_pair(hash, (unsigned char)*at);
    snprintf(link + length, PATH_MAX - length, "/preload-%016" PRIx64 ".so", hash);

    char target[PATH_MAX];
    return (symlink(module, link) == 0 || errno == EEXIST) && realpath(link, target) &&
           strcmp(target, module) == 0;
}

/* The link stays: the program's descendants need it for as long as they live. */
static int make_plain_link(const char *module, char link[PATH_MAX], struct error *error)
{
    const char *bases[] = {getenv("XDG_RUNTIME_DIR"), getenv("TMPDIR"), "/run", "/tmp"};
    for (size_t i = 0; i < ARRAY_COUNT(bases); i++)
        if (link_in(bases[i], module, link))
            return 0;
    return error_set(error, -EINVAL,
                     "LD_PRELOAD cannot name %s, and there is no place for a link to it; "
                     "set XDG_RUNTIME_DIR to a folder of your own",
                     module);
}

static bool list_has(const char *list, const char *path)
{
    while (*list) {
        size_t length = strcspn(list, SEPARATORS);
        if (length == strlen(path) && memcmp(list, path, length) == 0)
            return true;
        list += length + (list[length] != '\0');
    }
    return false;
}

/* Last in the list, so that the user's own modules still see every read. */
static int append(const char *path, struct error *error)
{
    const char *old = getenv("LD_PRELOAD");
    if (!old)
        old = "";
    if (list_has(old, path))
        return 0;

    char *list;
    int result = asprintf(&list, "%s%s%s", old, *old ? ":" : "", path);
    if (result >= 0) {
        result = setenv("LD_PRELOAD", list, 1);
        free(list);
    }
    return result < 0 ? error_set(error, -ENOMEM, "cannot set LD_PRELOAD: out of memory") : 0;
}

int run_preload(struct error *error)
{
    char module[PATH_MAX] = "", link[PATH_MAX];
    int result = find_module(module, error);
    if (result < 0)
        return result;
    if (linker_can_take(module))
        return append(module, error);
    result = make_plain_link(module, link, error);
    return result < 0 ? result : append(link, error);
}
