#include "device/remote_name.h"

#include <errno.h>
#include <stdbool.h>
#include <string.h>

/* Ends the string at `at`, if that is not NULL, and returns what follows `separator` there. */
static char *cut(char *at, const char *separator)
{
    if (!at)
        return NULL;
    *at = '\0';
    return at + strlen(separator);
}

static bool is_empty(const char *part)
{
    return part && !*part;
}

int remote_name_parse(const char *text, struct remote_name *name, struct error *error)
{
    size_t length = strlen(text);
    if (length >= sizeof(name->parts))
        return error_set(error, -ENAMETOOLONG, "%.40s...: the name is too long", text);
    *name = (struct remote_name){.text = text, .space = ""};
    char *pool = (char *)memcpy(name->parts, text, length + 1) + strlen(REMOTE_PREFIX);

    /* Ceph allows colons in names, so only these two begin a setting. */
    char *user = strstr(pool, ":id="), *conf = strstr(pool, ":conf=");
    name->user = cut(user, ":id=");
    name->conf = cut(conf, ":conf=");
    char *image = cut(strchr(pool, '/'), "/");
    name->snapshot = image ? cut(strchr(image, '@'), "@") : NULL;
    char *inner = image ? cut(strchr(image, '/'), "/") : NULL;
    name->pool = pool;
    name->image = inner ? inner : image;
    if (inner)
        name->space = image;

    if (!image || !*pool || !*name->image || strchr(name->image, '/') || is_empty(name->snapshot) ||
        is_empty(name->user) || is_empty(name->conf))
        return error_set(error, -EINVAL,
                         "%s: not an RBD image's name; write rbd:POOL/NAME or "
                         "rbd:POOL/NAME@SNAPSHOT, or ./%s for a file",
                         text, text);
    return 0;
}
