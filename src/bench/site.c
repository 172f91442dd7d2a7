#include "bench/site.h"

#include "base/util.h"
#include "bench/scratch.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/vfs.h>

int site_open(const struct bench_options *options, struct site *site, struct error *error)
{
    int rc = mount_find_root(options->dir, site->root, error);
    if (!rc)
        rc = mount_read_stats(site->root, &site->stats, error);
    if (rc)
        return rc;

    struct stat image;
    site->host_dir[0] = '\0';
    if (options->host_dir) {
        rc = mount_find_root(options->host_dir, site->host_dir, error);
        if (!rc)
            return error_set(error, -EINVAL,
                             "--host-dir %s is on grainfs; name a directory on the "
                             "host's own filesystem",
                             options->host_dir);
        if (rc != -ENOTSUP)
            return rc;
        snprintf(site->host_dir, sizeof(site->host_dir), "%s", options->host_dir);
    } else if (site->stats.image[0] == '/' && !stat(site->stats.image, &image) &&
               S_ISREG(image.st_mode)) {
        memcpy(site->host_dir, site->stats.image, sizeof(site->host_dir));
        char *slash = strrchr(site->host_dir, '/');
        slash[slash == site->host_dir] = '\0';
    }
    return 0;
}

int site_check_space(const struct site *site, const struct bench_options *options,
                     uint64_t mount_bytes, uint64_t host_bytes, struct error *error)
{
    if (host_bytes && !site->host_dir[0])
        return error_set(error, -EINVAL,
                         "the image %s is not a file that the host's files could lie beside; give "
                         "--host-dir a directory on a disk of the same kind",
                         site->stats.image);
    int rc = scratch_check_space(options->dir, mount_bytes, error);
    if (rc || !site->host_dir[0])
        return rc;

    /* A sparse image takes its room from the host as it fills. */
    struct stat image, host;
    if (!stat(site->stats.image, &image) && !stat(site->host_dir, &host) &&
        image.st_dev == host.st_dev && image.st_size > image.st_blocks * 512)
        host_bytes += min_u64(mount_bytes, (uint64_t)(image.st_size - image.st_blocks * 512));
    return scratch_check_space(site->host_dir, host_bytes, error);
}

static bool in_memory(const char *path)
{
    struct statfs status;
    return !statfs(path, &status) && (status.f_type == TMPFS_MAGIC || status.f_type == RAMFS_MAGIC);
}

void site_describe(const struct site *site, bool uses_host, struct report *report)
{
    report->cache_size = site->stats.cache_size;
    report->policy = site->stats.policy;
    if (!site->stats.direct)
        report_warn(report, "The image is not opened O_DIRECT, so the kernel caches it too.");
    if (!site->stats.concurrent)
        report_warn(report, "The daemon has no io_uring, so a batch's misses are not concurrent.");
    if (!uses_host)
        return;

    struct stat image, host;
    if (in_memory(site->host_dir))
        report_warn(report, "%s is in memory (tmpfs), so a miss there never waits for a disk.",
                    site->host_dir);
    else if (!stat(site->stats.image, &image) && !stat(site->host_dir, &host) &&
             image.st_dev != host.st_dev)
        report_note(report, "%s is not on the image's filesystem; the disks may differ.",
                    site->host_dir);
}

void site_use_direct(const struct site *site, int fd, struct report *report)
{
    if (fcntl(fd, F_SETFL, O_DIRECT))
        report_warn(report, "%s refuses O_DIRECT, so the baseline gains from the kernel's cache.",
                    site->host_dir);
}

/* Reads the number after `key` in a file of "key value" lines. */
static bool read_figure(const char *path, const char *key, uint64_t *value)
{
    FILE *file = fopen(path, "re");
    if (!file)
        return false;
    char line[128];
    bool found = false;
    while (!found && fgets(line, sizeof(line), file))
        found = !strncmp(line, key, strlen(key));
    if (found)
        *value = strtoull(line + strlen(key), NULL, 10);
    fclose(file);
    return found;
}

uint64_t site_available_memory(void)
{
    uint64_t kib;
    return read_figure("/proc/meminfo", "MemAvailable:", &kib) ? kib * KIB : UINT64_MAX;
}

bool site_own_traffic(struct counters *counters)
{
    return read_figure("/proc/self/io", "read_bytes:", &counters->read_bytes) &&
           read_figure("/proc/self/io", "write_bytes:", &counters->write_bytes);
}
