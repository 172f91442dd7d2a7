/* What the files of daemon/ share. */
#ifndef GRAINFS_DAEMON_INTERNAL_H
#define GRAINFS_DAEMON_INTERNAL_H

#define FUSE_USE_VERSION 35

#include "base/pool.h"
#include "base/util.h"
#include "daemon/daemon.h"
#include "daemon/session.h"

#include <fuse_lowlevel.h>
#include <limits.h>
#include <stdatomic.h>

/* Every change passes through the kernel, so what it has cached never goes out of date. */
#define KERNEL_CACHE_SECONDS 86400.0

/* The kernel sends no more than this many read-aheads, write-backs and asynchronous calls at once.
 */
#define BACKGROUND_REQUESTS 128

struct daemon {
    struct options options;
    char image[PATH_MAX], directory[PATH_MAX];
    uint64_t id; /* random; names its sockets */
    dev_t mount_device;
    uint64_t started; /* by clock_ns() */

    struct device *device, *slow; /* the second may be NULL */
    struct fs *fs;
    struct fuse_session *fuse;
    struct pool replies;
    pthread_mutex_t listings_lock;
    struct list listings; /* open directories, which the kernel may never release */
    struct clients *clients;
    struct notifier *notifier;
    atomic_uint held_writes; /* whose replies wait for the notifier */
    struct loop *loop;
    int unmounted; /* an eventfd, raised when the kernel has closed the connection */
};

static inline struct daemon *daemon_of(fuse_req_t request)
{
    return fuse_req_userdata(request);
}

static inline struct fs *fs_of(fuse_req_t request)
{
    return daemon_of(request)->fs;
}

/* Not for a directory. */
static inline struct fs_file *file_of(const struct fuse_file_info *info)
{
    return (struct fs_file *)(uintptr_t)
        info->fh; // NOLINT(performance-no-int-to-ptr): FUSE's handle
}

/* ops*.c: the FUSE operations. */
void ops_fill(struct fuse_lowlevel_ops *ops);
void ops_fill_names(struct fuse_lowlevel_ops *ops);
void ops_fill_files(struct fuse_lowlevel_ops *ops);
void ops_fill_control(struct fuse_lowlevel_ops *ops);
struct fuse_entry_param ops_entry(const struct stat *stat);
struct fs_node ops_node(fuse_req_t request, mode_t mode);
void ops_release_listings(struct daemon *daemon);
int ops_attr_changed(fuse_req_t request, int result);
int ops_name_changed(fuse_req_t request, int result);
bool ops_may_keep_setgid(fuse_req_t request, fuse_ino_t ino);
mode_t ops_privileges_lost(fuse_req_t request, fuse_ino_t ino);

/* ops_hints.c. Each answers the request. */
void ops_advise(fuse_req_t request, struct fs_file *file, const void *input);
void ops_hint_by_ioctl(fuse_req_t request, fuse_ino_t ino, const void *input);
void ops_hint_by_xattr(fuse_req_t request, fuse_ino_t ino, const char *value, size_t size);
void ops_hint_progress(fuse_req_t request, const struct fs_file *file);

/* wire.c: what libfuse does not do, done on the kernel's own messages. */
#define WIRE_BUFFER_BYTES (MIB + 64 * KIB)

int wire_handshake(struct daemon *daemon, struct error *error);
bool wire_never_waits(const void *message);
uint64_t wire_bytes_moved(const void *message);
void wire_process(struct fuse_session *fuse, void *message, size_t size);
bool wire_write_kills_setuid(void);

/* loop.c: the workers. */
int loop_start(struct daemon *daemon);
void loop_stop(struct daemon *daemon);
void loop_wake(struct loop *loop);
struct fs_reader *loop_reader(void);

/* notifier.c: dropping pages from the kernel's cache. */
struct notice {
    struct list link;
    fuse_ino_t ino;
    off_t offset, length; /* a length of 0 reaches the end */
    void (*then)(struct notice *notice);
};

int notifier_start(struct daemon *daemon);
void notifier_post(struct notifier *notifier, struct notice *notice);
void notifier_stop(struct notifier *notifier);
void notifier_destroy(struct notifier *notifier);

/* clients.c: the sockets, and the sessions behind them. */
int clients_open(struct daemon *daemon);
int clients_fd(const struct clients *clients);
int clients_tend(struct clients *clients);
bool clients_serve(struct clients *clients, struct fs_reader *reader);
bool clients_pending(struct clients *clients);
unsigned clients_count(struct clients *clients, struct session_counts *counts);
void clients_dismiss(struct clients *clients);
void clients_close(struct clients *clients, int status);

/* report.c: JSON, for the caller to free; NULL for lack of memory. */
char *report_stats(struct daemon *daemon);
char *report_latency(struct daemon *daemon);
int report_file(struct daemon *daemon, uint64_t ino, char **json);

#endif
