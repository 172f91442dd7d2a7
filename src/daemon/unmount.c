#include "daemon/unmount.h"

#include "cache/ring.h"
#include "device/device.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/inotify.h>
#include <unistd.h>

/* How long a daemon has to notice the unmount before we ask whether it is mounted elsewhere. */
#define NOTICE_MS 1000

/* A daemon hangs up on other users, which would look like its death. */
static bool will_answer(int socket)
{
    struct ucred daemon;
    socklen_t size = sizeof(daemon);
    return geteuid() == 0 || (getsockopt(socket, SOL_SOCKET, SO_PEERCRED, &daemon, &size) == 0 &&
                              daemon.uid == geteuid());
}

/* Returns a socket on which the mount's daemon will say how closing the image went, or -1. */
static int ask_for_farewell(const char *directory)
{
    struct ring_token token = {0};
    int root = open(directory, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
    if (root < 0)
        return -1;
    int identified = ioctl(root, RING_IOCTL_IDENTIFY, &token);
    close(root);
    if (identified != 0 || token.magic != RING_MAGIC)
        return -1;

    struct sockaddr_un address;
    socklen_t length = ring_address(&address, token.daemon, RING_SOCKET_FAREWELL);
    int farewell = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0);
    if (farewell >= 0 &&
        (connect(farewell, (struct sockaddr *)&address, length) != 0 || !will_answer(farewell))) {
        close(farewell);
        return -1;
    }
    return farewell;
}

/* Opening the image waits for a daemon that is closing it, and is refused by one that serves on. */
static bool still_served(const char *image)
{
    struct device *device = NULL;
    int result = device_open(image, DEVICE_READ_ONLY, &device, NULL);
    device_close(device);
    return result == -EBUSY;
}

void unmount_watch(struct unmount_watch *watch, const struct mount_entry *mount)
{
    *watch = (struct unmount_watch){
        .mount = mount, .farewell = ask_for_farewell(mount->directory), .gone = -1};
    /* A watch does not keep a mount busy. Should it fail, the image's lock stands in. */
    if (watch->farewell >= 0 && (watch->gone = inotify_init1(IN_CLOEXEC)) >= 0)
        inotify_add_watch(watch->gone, mount->directory, IN_UNMOUNT);
}

void unmount_release(struct unmount_watch *watch)
{
    if (watch->farewell >= 0)
        close(watch->farewell);
    if (watch->gone >= 0)
        close(watch->gone);
}

int unmount_await(const struct unmount_watch *watch, struct error *error)
{
    const struct mount_entry *mount = watch->mount;
    int farewell = watch->farewell;
    /* Once the filesystem has gone the farewell is sure to come, however long the flush takes. */
    struct pollfd signs[] = {{.fd = farewell, .events = POLLIN},
                             {.fd = watch->gone, .events = POLLIN}};
    if (farewell < 0 || poll(signs, 2, NOTICE_MS) <= 0) {
        bool served = still_served(mount->image);
        /* The daemon speaks straight after it lets go of the image. */
        if (farewell < 0 || poll(signs, 2, served ? 0 : NOTICE_MS) <= 0)
            return served ? error_set(error, -EBUSY,
                                      "%s: unmounted here, but %s is still open: unmount its bind "
                                      "mounts, and those in other namespaces",
                                      mount->directory, mount->image)
                          : 0;
    }
    int32_t status;
    if (recv(farewell, &status, sizeof(status), 0) != sizeof(status))
        return error_set(error, -EIO,
                         "%s: the daemon died before closing %s; the last few seconds may be lost",
                         mount->directory, mount->image);
    if (status != 0)
        error_format(error, "%s: unmounted, but not all data reached %s: %s; see the system log",
                     mount->directory, mount->image, error_name(status));
    return status;
}

int unmount_and_wait(const char *directory, struct error *error)
{
    char resolved[PATH_MAX];
    struct mount_entry mount;
    int result = mounts_resolve(directory, resolved);
    if (result != 0)
        return error_set(error, result, "%s: %s", directory, error_name(result));
    if (!mounts_find(resolved, &mount))
        return error_set(error, -EINVAL, "%s: not a grainfs mount point", directory);
    if (mounts_is_dead(&mount))
        return mounts_remove(&mount, true, error);

    struct unmount_watch watch;
    unmount_watch(&watch, &mount);
    result = mounts_remove(&mount, false, error);
    if (result == 0)
        result = unmount_await(&watch, error);
    unmount_release(&watch);
    return result;
}
