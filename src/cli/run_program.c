/* The program that `grainfs run` starts: whether the shim can reach it, and why it would not run.
 */
#include "cli/run.h"

#include "base/log.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

#define NATIVE_CLASS (sizeof(void *) == 8 ? ELFCLASS64 : ELFCLASS32)

static bool is_executable(const char *path)
{
    struct stat status;
    return stat(path, &status) == 0 && S_ISREG(status.st_mode) && access(path, X_OK) == 0;
}

/* Finds the file that execvp() would run. */
static bool find_program(const char *name, char path[PATH_MAX])
{
    if (strchr(name, '/'))
        return snprintf(path, PATH_MAX, "%s", name) < PATH_MAX && is_executable(path);

    const char *list = getenv("PATH");
    for (const char *at = list ? list : "/bin:/usr/bin";; at++) {
        int length = (int)strcspn(at, ":");
        if (snprintf(path, PATH_MAX, "%.*s%s%s", length, at, length ? "/" : "", name) < PATH_MAX &&
            is_executable(path))
            return true;
        at += length;
        if (!*at)
            return false;
    }
}

/* Returns what about an ELF file keeps the shim out, or NULL. */
static const char *format_obstacle(int fd)
{
    ElfW(Ehdr) header;
    if (pread(fd, &header, sizeof(header), 0) != sizeof(header) ||
        memcmp(header.e_ident, ELFMAG, SELFMAG) != 0)
        return NULL;
    if (header.e_ident[EI_CLASS] != NATIVE_CLASS)
        return "is built for another word size";

    for (size_t i = 0; i < header.e_phnum; i++) {
        ElfW(Phdr) segment;
        off_t at = (off_t)(header.e_phoff + i * header.e_phentsize);
        if (pread(fd, &segment, sizeof(segment), at) != sizeof(segment) ||
            segment.p_type == PT_INTERP)
            return NULL;
    }
    return "is statically linked";
}

/* The dynamic linker ignores LD_PRELOAD's paths when a program gains privileges. */
static const char *privilege_obstacle(const char *path)
{
    struct stat status;
    if (stat(path, &status) != 0)
        return NULL;
    if ((status.st_mode & S_ISUID) && status.st_uid != getuid())
        return "is setuid";
    if ((status.st_mode & S_ISGID) && (status.st_mode & S_IXGRP) && status.st_gid != getgid())
        return "is setgid";
    if (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0)
        return "has file capabilities";
    return NULL;
}

void run_check_program(const char *name)
{
    char path[PATH_MAX];
    if (!find_program(name, path))
        return;
    const char *obstacle = privilege_obstacle(path);
    int fd = obstacle ? -1 : open(path, O_RDONLY | O_CLOEXEC);
    if (fd >= 0) {
        obstacle = format_obstacle(fd);
        close(fd);
    }
    if (obstacle)
        log_warning("%s %s, so the shim cannot reach it; its reads go through the mount", path,
                    obstacle);
}

int run_exec(char **argv)
{
    const char *name = argv[0];
    execvp(name, argv);
    int code = error_errno();

    char path[PATH_MAX];
    struct stat status;
    if (code == -ENOENT && find_program(name, path)) {
        log_error("cannot run %s: its interpreter is missing; check its #! line or its loader",
                  path);
    } else if (code == -ENOENT || code == -ENOTDIR) {
        log_error("cannot run %s: %s", name,
                  strchr(name, '/') ? "no such file" : "no such program in PATH");
        return RUN_NOT_FOUND;
    } else if (strchr(name, '/') && stat(name, &status) == 0 && S_ISDIR(status.st_mode)) {
        log_error("cannot run %s: it is a directory", name);
    } else {
        log_error("cannot run %s: %s%s", name, error_name(code),
                  code == -EACCES ? "; is it executable?" : "");
    }
    return RUN_CANNOT_EXECUTE;
}
