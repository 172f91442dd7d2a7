/*
 * A mount's life. Everything that can be refused is checked before the image is opened, so that a
 * mistake changes nothing; and the image stays locked until the last byte is durable.
 */
#include "base/log.h"
#include "daemon/internal.h"
#include "daemon/mounts.h"
#include "device/delay.h"
#include "fs/file.h"
#include "fs/stats.h"
#include "store/pairing.h"

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <sys/random.h>
#include <sys/resource.h>
#include <sys/signalfd.h>
#include <unistd.h>

#define IDLE_REPLY_BYTES (4 * MIB)

/* While it is set, libfuse's complaint goes here, to become part of one line. */
static struct error *libfuse_complaint;

__attribute__((format(printf, 2, 0))) static void
on_libfuse_log(enum fuse_log_level level, const char *format, va_list arguments)
{
    char text[512];
    vsnprintf(text, sizeof(text), format, arguments);
    text[strcspn(text, "\n")] = '\0';
    if (libfuse_complaint)
        error_format(libfuse_complaint, "%s", text);
    else
        log_line((int)level, "%s", text);
}

static int check_fuse(struct error *error)
{
    int fd = open("/dev/fuse", O_RDWR | O_CLOEXEC);
    if (fd >= 0)
        return close(fd);
    int result = error_errno();
    return error_set(error, result, "/dev/fuse: %s; %s", error_name(result),
                     result == -EACCES ? "ask for access to it, or mount as root"
                                       : "run 'modprobe fuse', or give the container the device");
}

static int check_directory(struct daemon *daemon, const char *directory, struct error *error)
{
    int result = mounts_resolve(directory, daemon->directory);
    if (result != 0)
        return error_set(error, result, "%s: %s; the mount point must be a directory", directory,
                         error_name(result));
    struct mount_entry mount;
    while (mounts_find(daemon->directory, &mount)) {
        if (!mounts_is_dead(&mount))
            return error_set(error, -EBUSY, "%s: busy: %s is already mounted there", directory,
                             mount.image);
        result = mounts_remove(&mount, true, error);
        if (result != 0)
            return result;
    }
    struct stat info;
    if (stat(daemon->directory, &info) != 0)
        return error_set(error, error_errno(), "%s: %s", directory, error_name(error_errno()));
    if (!S_ISDIR(info.st_mode))
        return error_set(error, -ENOTDIR, "%s: not a directory; the mount point must be one",
                         directory);
    if (geteuid() != 0 && access(daemon->directory, W_OK) != 0)
        return error_set(error, error_errno(), "%s: %s; mount on a directory that you may write to",
                         directory, error_name(error_errno()));
    return 0;
}

static int open_slow(struct daemon *daemon, struct error *error)
{
    const struct options *options = &daemon->options;
    int result =
        pairing_open(daemon->device, options->slow[0] ? options->slow : NULL, &daemon->slow, error);
    if (result == 0 && options->slow_delay && !daemon->slow)
        return error_set(error, -EINVAL, "%s has no slow tier; give no slow_delay", daemon->image);
    if (result == 0 && options->slow_delay &&
        (result = delay_create(daemon->slow, options->slow_delay, &daemon->slow)) != 0)
        error_format(error, "cannot start a thread: %s", error_name(result));
    daemon->options.fs.slow = daemon->slow;
    return result;
}

static int open_image(struct daemon *daemon, const char *image, struct error *error)
{
    unsigned flags = daemon->options.read_only ? DEVICE_READ_ONLY : 0;
    int result = device_open(image, flags, &daemon->device, error);
    if (device_is_remote(image))
        snprintf(daemon->image, sizeof(daemon->image), "%s", image);
    else if (result == 0 && !realpath(image, daemon->image))
        result = error_set(error, error_errno(), "%s: %s", image, error_name(error_errno()));
    if (result == 0)
        result = open_slow(daemon, error);
    return result == 0 ? fs_start(daemon->device, &daemon->options.fs, &daemon->fs, error) : result;
}

/* Returns the options for libfuse, to be freed, or NULL. */
static char *kernel_options(const struct daemon *daemon)
{
    const struct options *options = &daemon->options;
    char source[PATH_MAX + sizeof("fsname=")];
    snprintf(source, sizeof(source), "fsname=%s", daemon->image);
    const char *words[] = {"subtype=grainfs",
                           "default_permissions",
                           source,
                           options->read_only ? "ro" : "rw",
                           options->suid ? "suid" : "nosuid",
                           options->dev ? "dev" : "nodev",
                           options->exec ? "exec" : "noexec",
                           options->sync ? "sync" : NULL,
                           options->dirsync ? "dirsync" : NULL,
                           options->fs.atime == FS_ATIME_NEVER ? "noatime" : NULL,
                           options->allow_other ? "allow_other" : NULL};
    char *list = NULL;
    for (size_t i = 0; i < ARRAY_COUNT(words); i++) {
        if (words[i] && fuse_opt_add_opt_escaped(&list, words[i]) != 0) {
            free(list);
            return NULL;
        }
    }
    return list;
}

/* For an ordinary user libfuse runs fusermount3, which complains on standard error. */
static bool mount_quietly(struct daemon *daemon, struct error *complaint)
{
    int saved = fcntl(STDERR_FILENO, F_DUPFD_CLOEXEC, 0);
    int output = saved >= 0 ? memfd_create("fusermount3", MFD_CLOEXEC) : -1;
    if (output >= 0)
        dup2(output, STDERR_FILENO);
    bool mounted = fuse_session_mount(daemon->fuse, daemon->directory) == 0;
    if (output >= 0) {
        char text[256] = "";
        if (pread(output, text, sizeof(text) - 1, 0) > 0)
            error_format(complaint, "%.*s", (int)strcspn(text, "\n"), text);
        dup2(saved, STDERR_FILENO);
        close(output);
    }
    if (saved >= 0)
        close(saved);
    return mounted;
}

static int mount_fuse(struct daemon *daemon, struct error *error)
{
    struct error complaint = {"fusermount3 refused"};
    libfuse_complaint = &complaint;
    fuse_set_log_func(on_libfuse_log);

    char *words[] = {"grainfs", "-o", kernel_options(daemon)};
    struct fuse_args arguments = FUSE_ARGS_INIT(ARRAY_COUNT(words), words);
    struct fuse_lowlevel_ops ops;
    ops_fill(&ops);
    daemon->fuse = words[2] ? fuse_session_new(&arguments, &ops, sizeof(ops), daemon) : NULL;
    fuse_opt_free_args(&arguments);
    free(words[2]);
    bool mounted = daemon->fuse && mount_quietly(daemon, &complaint);
    libfuse_complaint = NULL;
    if (!mounted)
        return error_set(error, -EIO, "%s: cannot mount: %s", daemon->directory, complaint.text);

    struct mount_entry mount;
    if (mounts_find(daemon->directory, &mount))
        daemon->mount_device = mount.device;
    return wire_handshake(daemon, error);
}

static int start_threads(struct daemon *daemon, struct error *error)
{
    daemon->unmounted = eventfd(0, EFD_CLOEXEC);
    int result = 0;
    daemon->started = clock_ns();
    if (daemon->unmounted < 0 || getrandom(&daemon->id, sizeof(daemon->id), 0) < 0)
        result = error_errno();
    if (result == 0)
        result = clients_open(daemon);
    if (result == 0)
        result = notifier_start(daemon);
    if (result == 0)
        result = loop_start(daemon);
    if (result != 0)
        error_format(error, "%s: cannot start the daemon: %s", daemon->directory,
                     error_name(result));
    return result;
}

static void log_fallbacks(struct daemon *daemon)
{
    struct fs_stats stats;
    fs_stats(daemon->fs, &stats);
    if (stats.uring_refusal)
        log_warning("io_uring is not available (%s); using pread and pwrite, one at a time",
                    error_name(stats.uring_refusal));
    if (!daemon->device->direct)
        log_warning("%s: O_DIRECT is not available; the kernel will cache the image as well",
                    daemon->image);
    if (daemon->slow && !daemon->slow->direct)
        log_warning("%s: O_DIRECT is not available; the kernel will cache the slow device as well",
                    daemon->slow->name);
}

static bool needs_network(const struct daemon *daemon)
{
    return daemon->options.network || device_is_remote(daemon->image) ||
           (daemon->slow && device_is_remote(daemon->slow->name));
}

/* After a lazy unmount, or under a later mount, the directory leads to another filesystem. */
static bool is_displaced(const struct daemon *daemon)
{
    struct mount_entry mount;
    return daemon->mount_device &&
           !(mounts_find(daemon->directory, &mount) && mount.device == daemon->mount_device);
}

/*
 * libfuse unmounts whatever is at the directory, unless its descriptor polls as an error. A pipe
 * without a reader does, and putting it in the descriptor's place closes the connection.
 */
static void disconnect(const struct daemon *daemon)
{
    int ends[2];
    if (pipe2(ends, O_CLOEXEC) != 0)
        return;
    close(ends[0]);
    dup3(ends[1], fuse_session_fd(daemon->fuse), O_CLOEXEC);
    close(ends[1]);
}

/* Has the kernel send the stores that it still holds for shared mappings. */
static void flush_kernel(const struct daemon *daemon)
{
    uint64_t *inodes;
    ssize_t count = fs_list_mapped(daemon->fs, &inodes);
    /* syncfs() starts large writes but does not wait; dropping pages waits, one page at a time. */
    int root = count == 0 || is_displaced(daemon)
                   ? -1
                   : open(daemon->directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (root >= 0) {
        syncfs(root);
        close(root);
    }
    for (ssize_t i = 0; i < count; i++)
        fuse_lowlevel_notify_inval_inode(daemon->fuse, inodes[i], 0, 0);
    free(inodes);
}

static void serve(struct daemon *daemon, int signals)
{
    struct pollfd sources[] = {{.fd = daemon->unmounted, .events = POLLIN},
                               {.fd = signals, .events = POLLIN},
                               {.fd = clients_fd(daemon->clients), .events = POLLIN}};
    while (!sources[0].revents && !sources[1].revents)
        poll(sources, ARRAY_COUNT(sources), clients_tend(daemon->clients));
    device_announce_closing(daemon->device);
    if (daemon->slow)
        device_announce_closing(daemon->slow);
    if (sources[0].revents)
        return;
    flush_kernel(daemon);
    if (!is_displaced(daemon))
        mounts_drop_note(daemon->directory);
}

/* Undoes however much of the start was done. Returns whether all data is durable. */
static int stop(struct daemon *daemon)
{
    notifier_stop(daemon->notifier);
    loop_stop(daemon);
    ops_release_listings(daemon);
    notifier_destroy(daemon->notifier);
    clients_dismiss(daemon->clients);
    int result = daemon->fs ? fs_stop(daemon->fs) : 0;
    if (daemon->fuse) {
        if (is_displaced(daemon))
            disconnect(daemon);
        fuse_session_unmount(daemon->fuse);
        fuse_session_destroy(daemon->fuse);
    }
    /* The image last: whoever waits for its lock may then open both. */
    device_close(daemon->slow);
    device_close(daemon->device);
    clients_close(daemon->clients, result);
    pool_destroy(&daemon->replies);
    if (daemon->unmounted >= 0)
        close(daemon->unmounted);
    return result;
}

/* Returns a descriptor that is readable once a signal has asked us to stop. */
static int prepare_process(void)
{
    /* A fixed threshold, so that large buffers always go back to the kernel when freed. */
    mallopt(M_MMAP_THRESHOLD, 256 * KIB);
    struct rlimit files;
    if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
        files.rlim_cur = files.rlim_max;
        setrlimit(RLIMIT_NOFILE, &files);
    }
    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);

    sigset_t stops;
    sigemptyset(&stops);
    sigaddset(&stops, SIGTERM);
    sigaddset(&stops, SIGINT);
    /* Under nohup a hang-up is to be ignored, and a blocked signal would not be. */
    struct sigaction hangup;
    if (sigaction(SIGHUP, NULL, &hangup) == 0 && hangup.sa_handler != SIG_IGN)
        sigaddset(&stops, SIGHUP);
    pthread_sigmask(SIG_BLOCK, &stops, NULL);
    return signalfd(-1, &stops, SFD_CLOEXEC);
}

int daemon_run(const char *image, const char *directory, const struct options *options,
               daemon_ready *ready, void *context, struct error *error)
{
    struct daemon daemon = {
        .options = *options, .listings_lock = PTHREAD_MUTEX_INITIALIZER, .unmounted = -1};
    list_init(&daemon.listings);
    int result = check_fuse(error);
    if (result == 0)
        result = check_directory(&daemon, directory, error);
    if (result != 0)
        return result;
    int signals = prepare_process();
    if (signals < 0)
        return error_set(error, error_errno(), "cannot start: %s", error_name(error_errno()));
    pool_init(&daemon.replies, IDLE_REPLY_BYTES);

    result = open_image(&daemon, image, error);
    if (result == 0)
        result = mount_fuse(&daemon, error);
    if (result == 0)
        result = start_threads(&daemon, error);
    if (result == 0) {
        log_fallbacks(&daemon);
        mounts_note(daemon.image, daemon.directory, needs_network(&daemon));
        if (ready)
            ready(daemon.image, daemon.directory, context);
        serve(&daemon, signals);
    }
    int closed = stop(&daemon);
    close(signals);
    if (result == 0 && closed != 0)
        return error_set(error, closed, "%s: not all data could be written: %s", daemon.image,
                         error_name(closed));
    return result;
}
