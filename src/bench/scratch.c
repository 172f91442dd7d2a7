#include "bench/scratch.h"

#include "base/log.h"
#include "base/size.h"

#include <errno.h>
#include <fcntl.h>
#include <ftw.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/statvfs.h>
#include <unistd.h>

int scratch_check_space(const char *dir, uint64_t bytes, struct error *error)
{
    struct statvfs status;
    if (statvfs(dir, &status))
        return error_set(error, error_errno(), "cannot use the directory %s: %s", dir,
                         error_name(error_errno()));
    uint64_t available = (uint64_t)status.f_bavail * status.f_frsize;
    if (available < bytes)
        return error_set(error, -ENOSPC,
                         "%s has %s free and the benchmark needs %s; make room, or make the "
                         "benchmark smaller (see --help)",
                         dir, size_format(available).text, size_format(bytes).text);
    return 0;
}

int scratch_make(struct scratch *scratch, const char *parent, struct error *error)
{
    int rc = 0;
    size_t room = sizeof(scratch->path);
    if ((size_t)snprintf(scratch->path, room, "%s/grainfs-bench.XXXXXX", parent) >= room)
        rc = -ENAMETOOLONG;
    else if (!mkdtemp(scratch->path))
        rc = error_errno();
    else if ((scratch->fd = open(scratch->path, O_RDONLY | O_DIRECTORY | O_CLOEXEC)) < 0) {
        rc = error_errno();
        rmdir(scratch->path);
    }
    if (!rc)
        return 0;
    scratch->path[0] = '\0';
    return error_set(error, rc, "cannot make a scratch directory in %s: %s", parent,
                     error_name(rc));
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status;
    (void)type;
    (void)walk;
    return remove(path);
}

void scratch_remove(struct scratch *scratch)
{
    if (!scratch->path[0])
        return;
    close(scratch->fd);
    if (nftw(scratch->path, remove_entry, 8, FTW_DEPTH | FTW_PHYS | FTW_MOUNT))
        log_warning("cannot remove %s: %s", scratch->path, error_name(error_errno()));
    scratch->path[0] = '\0';
}

int scratch_fail(const struct scratch *scratch, const char *verb, const char *name, int code,
                 struct error *error)
{
    return error_set(error, code, "cannot %s %s/%s: %s", verb, scratch->path, name,
                     error_name(code));
}
