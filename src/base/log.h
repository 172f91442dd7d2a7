/* One-line messages: to standard error, or to syslog once a daemon has detached. */
#ifndef GRAINFS_BASE_LOG_H
#define GRAINFS_BASE_LOG_H

#include <syslog.h>

void log_use_syslog(void);

void log_line(int priority, const char *format, ...) __attribute__((format(printf, 2, 3)));

#define log_error(...) log_line(LOG_ERR, __VA_ARGS__)
#define log_warning(...) log_line(LOG_WARNING, __VA_ARGS__)
#define log_notice(...) log_line(LOG_NOTICE, __VA_ARGS__)

#endif
