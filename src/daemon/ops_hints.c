/* The ways in which hints arrive: ioctls from clients, and an extended attribute. */
#include "cache/ring.h"
#include "daemon/internal.h"
#include "fs/hint.h"
#include "fs/sharing.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>

/* A hit that a client logged before a hint would undo it, if the cache heard of it afterwards. */
static void collect_hits(fuse_req_t request)
{
    struct session_counts counts;
    clients_count(daemon_of(request)->clients, &counts);
}

static void reply_ioctl(fuse_req_t request, int result)
{
    if (result == 0)
        fuse_reply_ioctl(request, 0, NULL, 0);
    else
        fuse_reply_err(request, -result);
}

void ops_advise(fuse_req_t request, struct fs_file *file, const void *input)
{
    struct ring_advice advice;
    memcpy(&advice, input, sizeof(advice));
    collect_hits(request);
    reply_ioctl(request,
                fs_advise(fs_of(request), file, advice.offset, advice.length, advice.advice));
}

/* Any descriptor may carry it, so it cannot retire. */
void ops_hint_by_ioctl(fuse_req_t request, fuse_ino_t ino, const void *input)
{
    struct ring_hint given;
    memcpy(&given, input, sizeof(given));
    if (given.verb >= HINT_RETIRE) {
        fuse_reply_err(request, EINVAL);
        return;
    }
    struct hint hint = {(enum hint_verb)given.verb, given.offset, given.length};
    collect_hits(request);
    reply_ioctl(request, fs_hint(fs_of(request), ino, &hint));
}

void ops_hint_progress(fuse_req_t request, const struct fs_file *file)
{
    struct fs_hint_progress progress;
    fs_hint_progress(fs_of(request), file, &progress);
    struct ring_progress reply = {progress.pending, progress.room, progress.failures};
    fuse_reply_ioctl(request, 0, &reply, sizeof(reply));
}

/*
 * The kernel does not know that setting this attribute changes data. Its pages are dropped before,
 * if a mapping may have stored into them, since dropping writes them; and always afterwards.
 */
struct retirement {
    struct notice notice;
    fuse_req_t request;
    struct hint hint;
    int result;
};

static void reply_retired(struct notice *notice)
{
    struct retirement *retirement = container_of(notice, struct retirement, notice);
    fuse_reply_err(retirement->request, -retirement->result);
    free(retirement);
}

static void retire(struct notice *notice)
{
    struct retirement *retirement = container_of(notice, struct retirement, notice);
    fuse_req_t request = retirement->request;
    struct daemon *daemon = daemon_of(request);
    mode_t bits = fuse_req_ctx(request)->uid ? ops_privileges_lost(request, notice->ino) : 0;
    int result = fs_drop_privileges_of(daemon->fs, notice->ino, bits);
    if (result >= 0)
        result = fs_hint(daemon->fs, notice->ino, &retirement->hint);
    retirement->result = result == 0 && daemon->options.sync ? fs_sync(daemon->fs) : result;
    notice->then = reply_retired;
    notifier_post(daemon->notifier, notice);
}

static int begin_retiring(fuse_req_t request, fuse_ino_t ino, const struct hint *hint)
{
    struct stat stat;
    int result = fs_getattr(fs_of(request), ino, &stat);
    if (result != 0 || !S_ISREG(stat.st_mode))
        return result != 0 ? result : -EISDIR;
    struct retirement *retirement = malloc(sizeof(*retirement));
    if (!retirement)
        return -ENOMEM;
    off_t length = hint->length > INT64_MAX - hint->offset ? 0 : (off_t)hint->length;
    *retirement = (struct retirement){
        .notice = {.ino = ino, .offset = (off_t)hint->offset, .length = length, .then = retire},
        .request = request,
        .hint = *hint};
    if (fs_may_be_mapped(fs_of(request), ino))
        notifier_post(daemon_of(request)->notifier, &retirement->notice);
    else
        retire(&retirement->notice);
    return 0;
}

/* The kernel has checked that the caller may write to the file, as for any user attribute. */
void ops_hint_by_xattr(fuse_req_t request, fuse_ino_t ino, const char *value, size_t size)
{
    struct hint hint;
    int result = hint_parse_value(value, size, &hint);
    if (result == 0 && hint.verb == HINT_RETIRE) {
        result = begin_retiring(request, ino, &hint);
        if (result == 0)
            return;
    } else if (result == 0) {
        collect_hits(request);
        result = fs_hint(fs_of(request), ino, &hint);
    }
    fuse_reply_err(request, -result);
}
