/* The FUSE operations through which programs talk to grainfs itself: xattrs and ioctls. */
#include "base/hint.h"
#include "cache/ring.h"
#include "daemon/internal.h"
#include "daemon/tap.h"
#include "fs/acl.h"
#include "fs/sharing.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#define OWN_XATTRS "user.grainfs."
#define FILE_XATTR OWN_XATTRS "file"

/* What the statistics may grow by between asking for their length and reading them. */
#define REPORT_SLACK 2048

/* Answers getxattr() or listxattr(), whose `size` of 0 asks for the length. */
static void reply_value(fuse_req_t request, int length, const char *value, size_t size)
{
    if (length < 0)
        fuse_reply_err(request, -length);
    else if (size == 0)
        fuse_reply_xattr(request, (size_t)length);
    else if ((size_t)length > size)
        fuse_reply_err(request, ERANGE);
    else
        fuse_reply_buf(request, value, (size_t)length);
}

static void reply_report(fuse_req_t request, int result, char *json, size_t size)
{
    if (result == 0)
        result = json ? (int)strlen(json) + (size ? 0 : REPORT_SLACK) : -ENOMEM;
    reply_value(request, result, json, size);
    free(json);
}

static void op_getxattr(fuse_req_t request, fuse_ino_t ino, const char *name, size_t size)
{
    char *value = NULL;
    if (ino == FS_ROOT && strcmp(name, DAEMON_STATS_XATTR) == 0) {
        reply_report(request, 0, report_stats(daemon_of(request)), size);
    } else if (ino == FS_ROOT && strcmp(name, DAEMON_LATENCY_XATTR) == 0) {
        reply_report(request, 0, report_latency(daemon_of(request)), size);
    } else if (strcmp(name, FILE_XATTR) == 0) {
        int result = report_file(daemon_of(request), ino, &value);
        reply_report(request, result, value, size);
    } else {
        value = malloc(size + 1);
        reply_value(request, value ? fs_getxattr(fs_of(request), ino, name, value, size) : -ENOMEM,
                    value, size);
        free(value);
    }
}

static void op_listxattr(fuse_req_t request, fuse_ino_t ino, size_t size)
{
    char *names = malloc(size + 1);
    bool trusted = fuse_req_ctx(request)->uid == 0;
    reply_value(request, names ? fs_listxattr(fs_of(request), ino, trusted, names, size) : -ENOMEM,
                names, size);
    free(names);
}

/* The rest of our namespace is never stored, so that later releases can give it meaning. */
static bool is_reserved(const char *name)
{
    return strncmp(name, OWN_XATTRS, strlen(OWN_XATTRS)) == 0 && strcmp(name, FS_CACHE_XATTR) != 0;
}

static void op_setxattr(fuse_req_t request, fuse_ino_t ino, const char *name, const char *value,
                        size_t size, int flags)
{
    if (strcmp(name, HINT_XATTR) == 0) {
        ops_hint_by_xattr(request, ino, value, size);
        return;
    }
    if (strcmp(name, ACL_ACCESS_XATTR) == 0 && !ops_may_keep_setgid(request, ino))
        flags |= FS_XATTR_CLEAR_SGID;
    int result =
        is_reserved(name) ? -EPERM : fs_setxattr(fs_of(request), ino, name, value, size, flags);
    fuse_reply_err(request, -ops_attr_changed(request, result));
}

static void op_removexattr(fuse_req_t request, fuse_ino_t ino, const char *name)
{
    int result = is_reserved(name) ? -EPERM : fs_removexattr(fs_of(request), ino, name);
    fuse_reply_err(request, -ops_attr_changed(request, result));
}

static void reply_token(fuse_req_t request, struct fs_token token)
{
    struct ring_token reply = {.magic = RING_MAGIC,
                               .daemon = daemon_of(request)->id,
                               .secret = token.secret,
                               .slot = token.slot,
                               .tenancy = token.tenancy,
                               .owner = geteuid()};
    fuse_reply_ioctl(request, 0, &reply, sizeof(reply));
}

/* A trace tells what every user reads, and slows in-process clients down. */
static void tap(fuse_req_t request, unsigned command, const void *input, size_t input_size)
{
    struct tap_batch batch = {0};
    memcpy(&batch, input, min_u64(input_size, offsetof(struct tap_batch, count)));
    uid_t user = fuse_req_ctx(request)->uid;
    int result = 0;
    if (user != 0 && user != geteuid())
        result = -EPERM;
    else if (command == TAP_IOCTL_STOP)
        fs_record_stop(fs_of(request), batch.listener);
    else
        result = fs_record_take(fs_of(request), batch.listener, batch.started, batch.records,
                                TAP_RECORDS, &batch.lost);
    batch.count = (uint32_t)result;
    if (result < 0)
        fuse_reply_err(request, -result);
    else
        fuse_reply_ioctl(request, 0, &batch,
                         command == TAP_IOCTL_STOP
                             ? 0
                             : (size_t)((char *)(batch.records + result) - (char *)&batch));
}

static void op_ioctl(fuse_req_t request, fuse_ino_t ino, unsigned command, void *argument,
                     struct fuse_file_info *info, unsigned flags, const void *input,
                     size_t input_size, size_t output_size)
{
    (void)argument, (void)output_size;
    struct fs_file *file = flags & FUSE_IOCTL_DIR ? NULL : file_of(info);
    if (command == RING_IOCTL_WAKE)
        fuse_reply_ioctl(request, 0, NULL, 0);
    else if (command == RING_IOCTL_IDENTIFY)
        reply_token(request, (struct fs_token){0});
    else if (file && (command == RING_IOCTL_TOKEN || command == RING_IOCTL_TOKEN_FINE))
        reply_token(request, fs_token(fs_of(request), file, command == RING_IOCTL_TOKEN_FINE));
    else if (file && command == RING_IOCTL_ADVISE && input_size == sizeof(struct ring_advice))
        ops_advise(request, file, input);
    else if (file && command == RING_IOCTL_HINT && input_size == sizeof(struct ring_hint))
        ops_hint_by_ioctl(request, ino, input);
    else if (file && command == RING_IOCTL_PROGRESS)
        ops_hint_progress(request, file);
    else if (command == TAP_IOCTL_TAKE || command == TAP_IOCTL_STOP)
        tap(request, command, input, input_size);
    else
        fuse_reply_err(request, ENOTTY);
}

void ops_fill_control(struct fuse_lowlevel_ops *ops)
{
    ops->getxattr = op_getxattr;
    ops->listxattr = op_listxattr;
    ops->setxattr = op_setxattr;
    ops->removexattr = op_removexattr;
    ops->ioctl = op_ioctl;
}
