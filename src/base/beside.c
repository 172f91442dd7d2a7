#include "base/beside.h"

#include "base/util.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

int beside_find(const char *folder, const char *name, char path[PATH_MAX], struct error *error)
{
    char own[PATH_MAX];
    ssize_t length = readlink("/proc/self/exe", own, sizeof(own) - 1);
    if (length < 0) {
        int code = error_errno();
        return error_set(error, code, "/proc/self/exe: %s (is /proc mounted?)", error_name(code));
    }
    own[length] = '\0';
    char *slash = strrchr(own, '/');
    if (slash)
        *slash = '\0';

    /* The first two are the build tree, from src/cli and from mkfs. None leaves the prefix. */
    const char *const places[][2] = {{"..", folder},
                                     {"../src", folder},
                                     {GRAINFS_LIBDIR_FROM_SBINDIR, "grainfs"},
                                     {GRAINFS_LIBDIR_FROM_BINDIR, "grainfs"}};
    char candidate[2 * PATH_MAX];
    for (size_t i = 0; i < ARRAY_COUNT(places); i++) {
        snprintf(candidate, sizeof(candidate), "%s/%s/%s/%s", own, places[i][0], places[i][1],
                 name);
        if (realpath(candidate, path) && access(path, R_OK) == 0)
            return 0;
    }
    int code = error_errno();
    return error_set(error, code, "%s: %s", candidate, error_name(code));
}
