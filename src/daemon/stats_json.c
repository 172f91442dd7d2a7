#include "daemon/stats_json.h"

#include "base/error.h"

#include <errno.h>
#include <linux/limits.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>

json_t *stats_json_string(const char *text)
{
    json_t *string = json_string(text);
    char *plain = string ? NULL : strdup(text);
    if (!plain)
        return string;
    for (char *c = plain; *c; c++)
        if ((unsigned char)*c > 0x7f)
            *c = '?';
    string = json_string(plain);
    free(plain);
    return string;
}

int stats_json_fetch(const char *root, const char *name, json_t **json)
{
    char text[XATTR_SIZE_MAX];
    ssize_t length = getxattr(root, name, text, sizeof(text));
    if (length < 0)
        return error_errno();
    *json = json_loadb(text, (size_t)length, 0, NULL);
    return *json ? 0 : -EPROTO;
}

const json_t *stats_json_value(const json_t *json, const char *key)
{
    for (size_t length; *key; key += length + (key[length] == '.')) {
        length = strcspn(key, ".");
        json = json_object_getn(json, key, length);
    }
    return json;
}

uint64_t stats_json_count(const json_t *json, const char *key)
{
    return (uint64_t)json_integer_value(stats_json_value(json, key));
}

const char *stats_json_text(const json_t *json, const char *key)
{
    const char *text = json_string_value(stats_json_value(json, key));
    return text ? text : "";
}
