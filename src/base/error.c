#include "base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

void error_format(struct error *error, const char *format, ...)
{
    if (!error)
        return;
    int saved = errno;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(error->text, sizeof(error->text), format, arguments);
    va_end(arguments);
    /* A path may hold a newline or a terminal escape; the message stays one plain line. */
    for (char *c = error->text; *c; c++)
        if ((unsigned char)*c < ' ' || *c == 0x7f)
            *c = '?';
    errno = saved;
}

void error_prefix(struct error *error, const char *prefix)
{
    if (!error)
        return;
    struct error cause = *error;
    error_format(error, "%s: %s", prefix, cause.text);
}

int error_errno(void)
{
    return errno > 0 ? -errno : -EIO;
}

const char *error_name(int code)
{
    const char *text = strerrordesc_np(-code);
    return text ? text : "Unknown error";
}
