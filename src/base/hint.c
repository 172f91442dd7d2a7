#include "base/hint.h"

#include "base/size.h"

#include <ctype.h>
#include <errno.h>
#include <stdbool.h>
#include <string.h>

#define VALUE_MAX 255
#define BLANKS " \t\r\n"

static const char *const VERBS[HINT_VERBS] = {"will-read", "will-write", "will-use", "archive",
                                              "retire"};

static bool spells(const char *text, const char *verb)
{
    for (; *verb; text++, verb++)
        if (*verb != (*text == '_' ? '-' : tolower((unsigned char)*text)))
            return false;
    return !*text;
}

int hint_parse(const char *verb, const char *offset, const char *length, struct hint *hint,
               struct error *error)
{
    *hint = (struct hint){0};
    while (hint->verb < HINT_VERBS && !spells(verb, VERBS[hint->verb]))
        hint->verb++;
    if (hint->verb == HINT_VERBS)
        return error_set(
            error, -EINVAL,
            "unknown hint '%s'; use will-read, will-write, will-use, archive or retire", verb);
    if (!offset) {
        hint->length = hint->verb == HINT_RETIRE ? INT64_MAX : 0;
        return 0;
    }
    int result = size_parse(offset, &hint->offset, error);
    if (result == 0)
        result = size_parse(length, &hint->length, error);
    if (result == 0 && hint->verb == HINT_RETIRE && hint->length == 0)
        return error_set(error, -EINVAL,
                         "retire needs a length above 0, or no range for the whole file");
    return result;
}

int hint_parse_value(const char *value, size_t size, struct hint *hint)
{
    while (size && !value[size - 1])
        size--;
    if (size == 0 || size > VALUE_MAX || memchr(value, '\0', size))
        return -EINVAL;
    char text[VALUE_MAX + 1], *rest;
    memcpy(text, value, size);
    text[size] = '\0';
    const char *verb = strtok_r(text, BLANKS, &rest);
    const char *offset = strtok_r(NULL, BLANKS, &rest);
    const char *length = strtok_r(NULL, BLANKS, &rest);
    if (!verb || !offset != !length || strtok_r(NULL, BLANKS, &rest))
        return -EINVAL;
    return hint_parse(verb, offset, length, hint, NULL) == 0 ? 0 : -EINVAL;
}
