#include "daemon/mounts.h"

#include "base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/statfs.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#define MOUNT_TYPE "fuse.grainfs"
#define COMPLAINT_BYTES 512

int mounts_resolve(const char *path, char resolved[PATH_MAX])
{
    /* O_PATH asks a FUSE daemon nothing about the last component. */
    int fd = open(path, O_PATH | O_CLOEXEC);
    if (fd < 0)
        return error_errno();
    char link[32];
    snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
    ssize_t length = readlink(link, resolved, PATH_MAX - 1);
    close(fd);
    if (length < 0)
        return realpath(path, resolved) ? 0 : error_errno();
    resolved[length] = '\0';
    return 0;
}

static bool is_octal(char c)
{
    return c >= '0' && c <= '7';
}

/* The table writes blanks and backslashes as three octal digits. */
static void unescape(const char *field, char out[PATH_MAX])
{
    size_t length = 0;
    for (; *field && length < PATH_MAX - 1; field++) {
        if (field[0] == '\\' && is_octal(field[1]) && is_octal(field[2]) && is_octal(field[3])) {
            out[length++] =
                (char)((field[1] - '0') << 6 | (field[2] - '0') << 3 | (field[3] - '0'));
            field += 3;
        } else {
            out[length++] = *field;
        }
    }
    out[length] = '\0';
}

/* A line is "ID PARENT MAJOR:MINOR ROOT DIRECTORY ... - TYPE SOURCE ...". Returns its type. */
static const char *parse_line(char *line, struct mount_entry *entry)
{
    char *tail = strstr(line, " - ");
    char *fields[5];
    for (unsigned i = 0; i < 5; i++)
        fields[i] = strsep(&line, " ");
    if (!tail || !fields[4])
        return NULL;
    tail += strlen(" - ");
    const char *type = strsep(&tail, " "), *source = strsep(&tail, " ");
    char *minor;
    unsigned long major = strtoul(fields[2], &minor, 10);
    entry->device = makedev(major, *minor ? strtoul(minor + 1, NULL, 10) : 0);
    unescape(fields[4], entry->directory);
    unescape(source ? source : "", entry->image);
    return type;
}

/* Finds the last mount that is at `directory`, or if that is NULL, of `device`. Returns how many.
 */
static unsigned find_any(const char *directory, dev_t device, struct mount_entry *entry, bool *ours)
{
    FILE *table = fopen("/proc/self/mountinfo", "re");
    char *line = NULL;
    size_t capacity = 0;
    unsigned found = 0;
    while (table && getline(&line, &capacity, table) > 0) {
        struct mount_entry candidate;
        const char *type = parse_line(line, &candidate);
        if (type && (directory ? strcmp(candidate.directory, directory) == 0
                               : candidate.device == device)) {
            *entry = candidate;
            *ours = strcmp(type, MOUNT_TYPE) == 0;
            found++;
        }
    }
    free(line);
    if (table)
        fclose(table);
    return found;
}

bool mounts_has_twin(const struct mount_entry *mount)
{
    struct mount_entry twin;
    bool ours;
    return find_any(NULL, mount->device, &twin, &ours) > 1;
}

bool mounts_find(const char *directory, struct mount_entry *entry)
{
    bool ours = false;
    return find_any(directory, 0, entry, &ours) && ours;
}

int mounts_find_above(const char *path, struct mount_entry *entry, struct error *error)
{
    char directory[PATH_MAX];
    int result = mounts_resolve(path, directory);
    if (result != 0)
        return error_set(error, result, "%s: %s", path, error_name(result));
    bool ours = false;
    for (char *slash; !find_any(directory, 0, entry, &ours) && (slash = strrchr(directory, '/'));) {
        if (strcmp(directory, "/") == 0)
            break;
        slash[slash == directory] = '\0';
    }
    return ours ? 0 : error_set(error, -EINVAL, "%s: not on a grainfs mount", path);
}

static bool is_dying(long pid)
{
    char line[256];
    snprintf(line, sizeof(line), "/proc/%ld/status", pid);
    FILE *status = fopen(line, "re");
    bool dying = false;
    while (status && !dying && fgets(line, sizeof(line), status)) {
        const char *value = line + strcspn(line, "\t");
        if (strncmp(line, "State:", strlen("State:")) == 0)
            dying = strchr(value, 'Z') != NULL;
        else if (strncmp(line, "ShdPnd:", strlen("ShdPnd:")) == 0)
            dying = (strtoull(value, NULL, 16) >> (SIGKILL - 1)) & 1;
    }
    if (status)
        fclose(status);
    return dying;
}

/*
 * A killed daemon's notifier may be waiting, in the kernel, for a page that the dead workers were
 * to read or write. It keeps the connection and the image open, and every call to the mount hangs.
 */
static bool holder_is_dying(const char *image)
{
    struct stat info;
    FILE *locks = stat(image, &info) == 0 ? fopen("/proc/locks", "re") : NULL;
    bool dying = false;
    /* A line is "1: FLOCK  ADVISORY  WRITE PID MAJOR:MINOR:INODE 0 EOF". */
    for (char line[256]; locks && !dying && fgets(line, sizeof(line), locks);) {
        const char *inode = strrchr(line, ':'), *kind = strstr(line, ": FLOCK ");
        if (kind && strtoull(inode + 1, NULL, 10) == info.st_ino)
            dying = is_dying(strtol(kind + strcspn(kind, "0123456789"), NULL, 10));
    }
    if (locks)
        fclose(locks);
    return dying;
}

bool mounts_is_dead(const struct mount_entry *mount)
{
    if (holder_is_dying(mount->image))
        return true;
    /* Unlike stat(), statfs() is never answered from the kernel's cache. */
    struct statfs usage;
    return statfs(mount->directory, &usage) != 0 && (errno == ENOTCONN || errno == ECONNABORTED);
}

/* Runs a program. Returns its wait status or -errno, and the first line of its standard error. */
static int run_tool(const char *const arguments[], char complaint[COMPLAINT_BYTES])
{
    memset(complaint, 0, COMPLAINT_BYTES);
    int output[2];
    if (pipe2(output, O_CLOEXEC) != 0)
        return error_errno();
    posix_spawn_file_actions_t actions;
    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, output[1], STDERR_FILENO);
    pid_t child;
    int status = -posix_spawnp(&child, arguments[0], &actions, NULL, (char **)arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    close(output[1]);
    if (status == 0) {
        waitpid(child, &status, 0);
        if (read(output[0], complaint, COMPLAINT_BYTES - 1) > 0)
            complaint[strcspn(complaint, "\n")] = '\0';
    }
    close(output[0]);
    return status;
}

/* Only root may write libmount's table, and without the helper an entry serves nothing. */
static bool keeps_notes(void)
{
    return geteuid() == 0 && access("/sbin/" MOUNTS_UMOUNT_HELPER, X_OK) == 0;
}

void mounts_note(const char *image, const char *directory, bool network)
{
    /* mount(8) adds no entry of its own after this one, so _netdev has to be in it. */
    const char *options = network ? "-ox-grainfs,_netdev" : "-ox-grainfs";
    const char *arguments[] = {"/bin/mount", "--fake", "-ict",    MOUNT_TYPE, options,
                               "--",         image,    directory, NULL};
    char complaint[COMPLAINT_BYTES];
    int status = keeps_notes() ? run_tool(arguments, complaint) : 0;
    if (status != 0)
        log_warning("%s: a plain umount will not wait for the data; use grainfs umount (%s)",
                    directory, status < 0 ? error_name(status) : complaint);
}

void mounts_drop_note(const char *directory)
{
    const char *arguments[] = {MOUNTS_UMOUNT, "--fake", "-ic", "--", directory, NULL};
    char complaint[COMPLAINT_BYTES];
    if (keeps_notes())
        run_tool(arguments, complaint);
}

/* An ordinary user unmounts through FUSE's setuid helper, whose complaint becomes the error. */
static int run_fusermount(const char *directory, bool detach, struct error *error)
{
    const char *arguments[] = {"fusermount3", detach ? "-uz" : "-u", "--", directory, NULL};
    char complaint[COMPLAINT_BYTES];
    int status = run_tool(arguments, complaint);
    if (status < 0)
        return error_set(error, status, "cannot run fusermount3: %s; install fuse3",
                         error_name(status));
    if (status == 0)
        return 0;
    return error_set(error, strstr(complaint, error_name(-EBUSY)) ? -EBUSY : -EPERM, "%s: %s",
                     directory, complaint);
}

/* What MNT_FORCE does for root, the mount's owner can do here. */
static void abort_connection(const struct mount_entry *mount)
{
    char path[64];
    snprintf(path, sizeof(path), "/sys/fs/fuse/connections/%u/abort", minor(mount->device));
    FILE *control = fopen(path, "we");
    if (control) {
        fputc('1', control);
        fclose(control);
    }
}

int mounts_remove(const struct mount_entry *mount, bool dead, struct error *error)
{
    const char *directory = mount->directory;
    int flags = UMOUNT_NOFOLLOW | (dead ? MNT_DETACH | MNT_FORCE : 0);
    int result = umount2(directory, flags) == 0 ? 0 : error_errno();
    if (result == -EPERM && dead)
        abort_connection(mount);
    if (result == -EPERM)
        result = run_fusermount(directory, dead, error);
    else if (result != 0)
        error_format(error, "%s: cannot unmount: %s", directory, error_name(result));
    if (result == -EBUSY)
        error_format(error, "%s: the mount is busy; close the files that are open on it",
                     directory);
    if (result == 0)
        mounts_drop_note(directory);
    return result;
}
