/* Reaching a pool: the configuration that Ceph's own tools would use, and bounded waits. */
#include "base/util.h"
#include "device/rbd/internal.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define PATIENCE_SECONDS "10"
#define STOCK_MOUNT_TIMEOUT 300

/* Who we are and which files to read. librados leaves these words of CEPH_ARGS to its caller. */
struct identity {
    char user[256];
    const char *cluster, *conf;
    char *words;
};

/* The value of `word` if it is the flag `flag`: after its '=', or else the next word. */
static const char *flag_value(const char *word, const char *flag, char **rest)
{
    size_t length = strlen(flag);
    if (strncmp(word, flag, length) != 0)
        return NULL;
    if (word[length] == '=')
        return word + length + 1;
    return word[length] ? NULL : strtok_r(NULL, " \t", rest);
}

static int identify(const struct remote_name *name, struct identity *identity)
{
    const char *arguments = getenv("CEPH_ARGS");
    *identity = (struct identity){
        .user = "client.admin", .cluster = "ceph", .words = strdup(arguments ? arguments : "")};
    if (!identity->words)
        return -ENOMEM;
    char *rest;
    for (char *word = strtok_r(identity->words, " \t", &rest); word;
         word = strtok_r(NULL, " \t", &rest)) {
        const char *value;
        if ((value = flag_value(word, "--id", &rest)) || (value = flag_value(word, "-i", &rest)) ||
            (value = flag_value(word, "--user", &rest)))
            snprintf(identity->user, sizeof(identity->user), "client.%s", value);
        else if ((value = flag_value(word, "--name", &rest)) ||
                 (value = flag_value(word, "-n", &rest)))
            snprintf(identity->user, sizeof(identity->user), "%s", value);
        else if ((value = flag_value(word, "--conf", &rest)) ||
                 (value = flag_value(word, "-c", &rest)))
            identity->conf = value;
        else if ((value = flag_value(word, "--cluster", &rest)))
            identity->cluster = value;
    }
    if (name->user)
        snprintf(identity->user, sizeof(identity->user), "client.%s", name->user);
    if (name->conf)
        identity->conf = name->conf;
    return 0;
}

static bool is_set(rados_t cluster, const char *option)
{
    char value[2];
    return rados_conf_get(cluster, option, value, sizeof(value)) != 0 || value[0];
}

static int read_configuration(rados_t cluster, const struct identity *identity, const char *text,
                              struct error *error)
{
    int read = rados_conf_read_file(cluster, identity->conf);
    int result = rados_conf_parse_env(cluster, NULL);
    if (result < 0)
        return error_set(error, result, "%s: cannot parse CEPH_ARGS: %s", text, error_name(result));
    /* As for Ceph's tools, no file is needed if the monitors are named some other way. */
    if (read == 0 || (read == -ENOENT && !identity->conf && is_set(cluster, "mon_host")))
        return 0;
    const char *file = identity->conf ? identity->conf : getenv("CEPH_CONF");
    const char *advice = read != -ENOENT ? "check its permissions and its syntax"
                         : file          ? "check the path"
                                : "copy the cluster's ceph.conf to /etc/ceph, or set CEPH_CONF";
    return error_set(error, read == -ENOENT ? -EDESTADDRREQ : read, "%s: cannot read %s: %s; %s",
                     text, file ? file : "a Ceph configuration", error_name(read), advice);
}

static void impose_settings(struct rbd *rbd)
{
    static const char *const settings[][2] = {
        /* grainfs has the cache. Without librbd's, a write is durable when it completes. */
        {"rbd_cache", "false"},
        {"rbd_non_blocking_aio", "true"},
        /* Otherwise every reader would write the time to the image's header once a minute. */
        {"rbd_atime_update_interval", "0"},
        /* Taking a dead writer's lock must also stop whatever it still has on the wire. */
        {"rbd_blocklist_on_break_lock", "true"},
        {"rados_mon_op_timeout", PATIENCE_SECONDS},
        {"rados_osd_op_timeout", PATIENCE_SECONDS},
    };
    char seconds[32] = "";
    rados_conf_get(rbd->cluster, "client_mount_timeout", seconds, sizeof(seconds));
    if (strtol(seconds, NULL, 10) == STOCK_MOUNT_TIMEOUT)
        rados_conf_set(rbd->cluster, "client_mount_timeout", PATIENCE_SECONDS);
    rados_conf_get(rbd->cluster, "rados_osd_op_timeout", rbd->reader_timeout,
                   sizeof(rbd->reader_timeout));
    for (size_t i = 0; i < ARRAY_COUNT(settings); i++)
        rados_conf_set(rbd->cluster, settings[i][0], settings[i][1]);
}

void cluster_wait_forever(struct rbd *rbd, bool read_only)
{
    /* A write that was given up on may still land, over whatever was written there since. */
    rados_conf_set(rbd->cluster, "rados_osd_op_timeout", read_only ? rbd->reader_timeout : "0");
}

/* -ENOENT is kept for a missing image, which a caller may go on to create. */
static int explain_connect(const char *text, const char *user, int code, struct error *error)
{
    if (code == -ETIMEDOUT)
        return error_set(error, code,
                         "%s: no Ceph monitor answers; check the network, and mon_host in "
                         "ceph.conf",
                         text);
    if (code == -EPERM || code == -EACCES)
        return error_set(error, code, "%s: the cluster refuses %s; check its key in the keyring",
                         text, user);
    return error_set(error, code == -ENOENT ? -ENOKEY : code,
                     "%s: cannot connect to the cluster as %s: %s; check mon_host in ceph.conf, "
                     "and that a keyring has this user",
                     text, user, error_name(code));
}

static int connect_as(struct rbd *rbd, const struct identity *identity, const char *text,
                      struct error *error)
{
    int result = rados_create2(&rbd->cluster, identity->cluster, identity->user, 0);
    if (result < 0)
        return error_set(error, result, "%s: '%s' is not a Ceph user, such as client.admin", text,
                         identity->user);
    result = read_configuration(rbd->cluster, identity, text, error);
    if (result < 0)
        return result;
    impose_settings(rbd);
    result = rados_connect(rbd->cluster);
    return result < 0 ? explain_connect(text, identity->user, result, error) : 0;
}

int cluster_connect(struct rbd *rbd, const struct remote_name *name, struct error *error)
{
    struct identity identity;
    if (identify(name, &identity) < 0)
        return cluster_explain(name, "open", -ENOMEM, error);
    int result = connect_as(rbd, &identity, name->text, error);
    free(identity.words);
    if (result < 0)
        return result;
    result = rados_ioctx_create(rbd->cluster, name->pool, &rbd->pool);
    if (result == -ENOENT)
        return error_set(error, -ENXIO, "%s: there is no pool '%s'; 'ceph osd pool ls' lists them",
                         name->text, name->pool);
    if (result < 0)
        return cluster_explain(name, "open", result, error);
    rados_ioctx_set_namespace(rbd->pool, name->space);
    return 0;
}

void cluster_disconnect(struct rbd *rbd)
{
    if (rbd->pool)
        rados_ioctx_destroy(rbd->pool);
    if (rbd->cluster)
        rados_shutdown(rbd->cluster);
}

int cluster_explain(const struct remote_name *name, const char *verb, int code, struct error *error)
{
    const char *advice = "";
    if (code == -ETIMEDOUT)
        advice = "; the pool's OSDs do not answer: see 'ceph status'";
    else if (code == -EPERM || code == -EACCES)
        advice = "; the Ceph user needs 'profile rbd', or to read 'profile rbd-read-only'";
    return error_set(error, code, "cannot %s %s: %s%s", verb, name->text, error_name(code), advice);
}
