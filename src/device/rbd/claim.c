/*
 * Keeps two writers, or a writer and a reader, off the head of one image.
 *
 * 1. A writer holds RBD's exclusive lock. Having asked for it by name, librbd neither hands it to
 *    another client nor takes it back by itself for a write.
 * 2. Whoever has the head open watches its header. A reader watches and then looks for a lock; a
 *    writer locks and then looks for watchers. So one sees the other.
 * 3. A client that does not answer is waited for, until it does or the OSD drops its watch. Only
 *    then does librbd break its lock, and it blocklists the client first.
 */
#include "base/clock.h"
#include "device/rbd/internal.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ANSWER_MS 1000

/* Time for a daemon to notice a plain umount, or for a tool such as `rbd snap create` to end. */
#define GRACE_NS (1500 * NS_PER_MS)
#define RETRY_NS (100 * NS_PER_MS)

/* Twice the time for which an OSD keeps a silent client's watch, unless it is set otherwise. */
#define SILENCE_NS (60 * NS_PER_S)

/* In the image's metadata while a writer is closing it. The value is that client's id. */
#define CLOSING_KEY "grainfs.closing"

/* A client that stands in our way. */
struct rival {
    uint64_t id; /* 0 if there is none */
    bool silent, writes;
};

/* Sets `id` to the client that holds the lock, or 0. */
static int find_locker(struct rbd *rbd, uint64_t *id)
{
    char tag[256], clients[1024] = "", cookies[1024], addresses[1024];
    size_t sizes[] = {sizeof(tag), sizeof(clients), sizeof(cookies), sizeof(addresses)};
    int exclusive;
    ssize_t count = rbd_list_lockers(rbd->image, &exclusive, tag, &sizes[0], clients, &sizes[1],
                                     cookies, &sizes[2], addresses, &sizes[3]);
    const char *dot = count > 0 ? strchr(clients, '.') : NULL;
    *id = dot ? strtoull(dot + 1, NULL, 10) : 0;
    return count < 0 ? (int)count : 0;
}

/* The mirroring daemon watches for good, and reads only what is meant for it. */
static bool is_mirrored(struct rbd *rbd)
{
    rbd_mirror_image_info_t info;
    if (rbd_mirror_image_get_info(rbd->image, &info, sizeof(info)) < 0)
        return false;
    bool mirrored = info.state == RBD_MIRROR_IMAGE_ENABLED;
    rbd_mirror_image_get_info_cleanup(&info);
    return mirrored;
}

/* Calls every watcher. An empty notification only has librbd read the header again, ours too. */
static int find_rival(struct rbd *rbd, bool lockers_only, struct rival *rival)
{
    char *reply = NULL;
    size_t length = 0, answered = 0, silent = 0;
    struct notify_ack_t *answers = NULL;
    struct notify_timeout_t *silences = NULL;
    int result = rados_notify2(rbd->pool, rbd->header, "", 0, ANSWER_MS, &reply, &length);
    if (result == 0 || (result == -ETIMEDOUT && length))
        result =
            rados_decode_notify_response(reply, length, &answers, &answered, &silences, &silent);
    rados_buffer_free(reply);
    if (result < 0)
        return result;

    uint64_t locker, self = rados_get_instance_id(rbd->cluster);
    result = find_locker(rbd, &locker);
    *rival = (struct rival){0};
    for (size_t i = 0; i < answered + silent; i++) {
        uint64_t id = i < answered ? answers[i].notifier_id : silences[i - answered].notifier_id;
        if (id != self && (id == locker || (!lockers_only && !rival->id)))
            *rival = (struct rival){.id = id, .silent = i >= answered, .writes = id == locker};
    }
    rados_free_notify_response(answers, answered, silences);
    return result;
}

/* Sets `owner` to the address that holds the lock, to be freed; NULL if none does. */
static int read_owner(struct rbd *rbd, char **owner)
{
    rbd_lock_mode_t mode;
    size_t count = 1;
    char *found = NULL;
    *owner = NULL;
    int result = rbd_lock_get_owners(rbd->image, &mode, &found, &count);
    if (result < 0 || count == 0)
        return result == -ENOENT ? 0 : result;
    *owner = strdup(found);
    rbd_lock_get_owners_cleanup(&found, count);
    return *owner ? 0 : -ENOMEM;
}

/* Looks first too, because a client such as a virtual machine would give its lock up if asked. */
static int try_to_lock(struct rbd *rbd, struct rival *rival)
{
    bool mirrored = is_mirrored(rbd);
    int result = find_rival(rbd, mirrored, rival);
    if (result < 0 || rival->id)
        return result;
    result = rbd_lock_acquire(rbd->image, RBD_LOCK_MODE_EXCLUSIVE);
    if (result == -EROFS || result == -EBUSY) {
        *rival = (struct rival){.writes = true};
        result = find_locker(rbd, &rival->id);
        return result < 0 || rival->id ? result : -EBUSY;
    }
    if (result == 0)
        result = find_rival(rbd, mirrored, rival);
    if (result == 0 && rival->id)
        return rbd_lock_release(rbd->image);
    return result < 0 ? result : read_owner(rbd, &rbd->owner);
}

static bool is_closing(struct rbd *rbd, uint64_t id)
{
    char value[32];
    size_t size = sizeof(value);
    return rbd_metadata_get(rbd->image, CLOSING_KEY, value, &size) == 0 &&
           strtoull(value, NULL, 10) == id;
}

static int refuse(const struct remote_name *name, bool read_only, const struct rival *rival,
                  struct error *error)
{
    const char *doing = rival->writes ? "holds its exclusive lock" : "has it open";
    const char *advice = rival->silent ? " and does not answer; try again later"
                         : read_only   ? "; unmount it there, or use a snapshot"
                                       : "; unmount it there ('rbd status' shows where)";
    return error_set(error, -EBUSY, "%s is busy: client.%" PRIu64 " %s%s", name->text, rival->id,
                     doing, advice);
}

int claim_image(struct rbd *rbd, const struct remote_name *name, bool read_only,
                struct error *error)
{
    uint64_t began = clock_ns(), deadline = began + GRACE_NS;
    for (;;) {
        /* Read before the attempt, so that the last attempt is made after the deadline. */
        uint64_t now = clock_ns();
        struct rival rival;
        int result = read_only ? find_rival(rbd, true, &rival) : try_to_lock(rbd, &rival);
        if (result < 0)
            return cluster_explain(name, "lock", result, error);
        if (!rival.id)
            return 0;
        if (rival.silent ? now < began + SILENCE_NS : is_closing(rbd, rival.id))
            deadline = clock_ns() + GRACE_NS;
        if (now >= deadline)
            return refuse(name, read_only, &rival, error);
        clock_sleep(RETRY_NS);
    }
}

/* Asks the OSD, since librbd is not told when its lock is removed without a blocklisting. */
int claim_verify(struct rbd *rbd)
{
    char *owner;
    int result = read_owner(rbd, &owner);
    if (result == 0 && (!owner || !rbd->owner || strcmp(owner, rbd->owner) != 0))
        result = RBD_LOCK_LOST;
    free(owner);
    return result;
}

void claim_announce_closing(struct rbd *rbd)
{
    char id[32];
    snprintf(id, sizeof(id), "%" PRIu64, rados_get_instance_id(rbd->cluster));
    /* If it fails, openers only give up sooner. */
    if (rbd->owner && !rbd->announced)
        rbd->announced = rbd_metadata_set(rbd->image, CLOSING_KEY, id) == 0;
}

/* The lock itself goes when the image is closed. */
void claim_release(struct rbd *rbd)
{
    if (rbd->announced)
        rbd_metadata_remove(rbd->image, CLOSING_KEY);
    free(rbd->owner);
}
