#include "base/log.h"

#include "base/error.h"

#include <errno.h>
#include <stdarg.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>

static atomic_bool use_syslog;

void log_use_syslog(void)
{
    openlog("grainfs", LOG_PID, LOG_DAEMON);
    use_syslog = true;
}

void log_line(int priority, const char *format, ...)
{
    struct error line;
    char raw[sizeof(line.text)];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(raw, sizeof(raw), format, arguments);
    va_end(arguments);
    error_format(&line, "%s", raw);

    if (use_syslog)
        syslog(priority, "%s", line.text);
    else
        fprintf(stderr, "%s: %s%s\n", program_invocation_short_name,
                priority == LOG_WARNING ? "warning: " : "", line.text);
}
