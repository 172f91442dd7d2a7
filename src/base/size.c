#include "base/size.h"

#include "base/util.h"

#include <ctype.h>
#include <errno.h>
#include <inttypes.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

typedef unsigned __int128 wide;

static const char UNITS[] = "KMGTPE";

static const char *skip_blanks(const char *text)
{
    while (isspace((unsigned char)*text))
        text++;
    return text;
}

/* Stops growing past 2^64, so that any number of digits compares as too large. */
static const char *read_digits(const char *text, wide *value)
{
    for (*value = 0; isdigit((unsigned char)*text); text++)
        if (*value <= UINT64_MAX)
            *value = *value * 10 + (unsigned)(*text - '0');
    return text;
}

static const char *read_unit(const char *text, unsigned *shift)
{
    const char *unit = *text ? strchr(UNITS, toupper((unsigned char)*text)) : NULL;
    *shift = unit ? 10 * (unsigned)(unit - UNITS + 1) : 0;
    if (unit && tolower((unsigned char)*++text) == 'i')
        text++;
    return tolower((unsigned char)*text) == 'b' ? text + 1 : text;
}

int size_parse(const char *text, uint64_t *bytes, struct error *error)
{
    const char *start = skip_blanks(text);
    wide whole;
    const char *at = read_digits(start, &whole);
    bool has_digits = at != start;

    uint64_t fraction = 0, scale = 1;
    if (*at == '.') {
        for (at++; isdigit((unsigned char)*at); at++) {
            has_digits = true;
            if (scale <= UINT64_MAX / 10) {
                fraction = fraction * 10 + (unsigned)(*at - '0');
                scale *= 10;
            }
        }
    }

    unsigned shift;
    at = skip_blanks(read_unit(skip_blanks(at), &shift));
    if (!has_digits || *at || (fraction && !shift))
        return error_set(error, -EINVAL, "'%s' is not a size; write it like 4096, 64M or 1.5G",
                         text);
    wide total = whole > INT64_MAX ? whole : (whole << shift) + ((wide)fraction << shift) / scale;
    if (total > INT64_MAX)
        return error_set(error, -ERANGE, "the size '%s' is too large", text);
    *bytes = (uint64_t)total;
    return 0;
}

int size_parse_positive(const char *what, const char *text, uint64_t *bytes, struct error *error)
{
    int status = size_parse(text, bytes, error);
    if (status == 0 && *bytes == 0)
        status = error_set(error, -EINVAL, "'%s' is too small", text);
    if (status < 0)
        error_prefix(error, what);
    return status;
}

int count_parse(const char *text, uint64_t low, uint64_t high, uint64_t *count, struct error *error)
{
    const char *start = skip_blanks(text);
    wide value;
    const char *end = read_digits(start, &value);
    if (end == start || *skip_blanks(end) || value < low || value > high)
        return error_set(error, -EINVAL, "'%s' is not a whole number from %" PRIu64 " to %" PRIu64,
                         text, low, high);
    *count = (uint64_t)value;
    return 0;
}

int count_parse_small(const char *text, unsigned high, unsigned *count, struct error *error)
{
    uint64_t value;
    int result = count_parse(text, 1, high, &value, error);
    if (result == 0)
        *count = (unsigned)value;
    return result;
}

struct size_text size_format(uint64_t bytes)
{
    struct size_text result;
    if (bytes < 1024) {
        snprintf(result.text, sizeof(result.text), "%" PRIu64 " B", bytes);
        return result;
    }
    unsigned step = (63 - (unsigned)__builtin_clzll(bytes)) / 10;
    uint64_t unit = UINT64_C(1) << (10 * step);
    snprintf(result.text, sizeof(result.text), "%.*f %ciB", bytes % unit != 0,
             (double)bytes / (double)unit, UNITS[step - 1]);
    return result;
}

int size_parse_within(const char *text, uint64_t low, uint64_t high, uint64_t *size,
                      struct error *error)
{
    int result = size_parse(text, size, error);
    if (result == 0 && (*size < low || *size > high))
        return error_set(error, -ERANGE, "'%s' is out of range; give from %s to %s", text,
                         size_format(low).text, size_format(high).text);
    return result;
}

bool real_read(const char *text, double high, double *value)
{
    char *end;
    *value = strtod(text, &end);
    return end > text && !*skip_blanks(end) && *value >= 0 && *value <= high;
}

int real_parse(const char *text, double high, double *value, struct error *error)
{
    if (!real_read(text, high, value) || *value == 0)
        return error_set(error, -EINVAL, "'%s' is not a number above 0 and at most %g", text, high);
    return 0;
}

int time_parse(const char *text, uint64_t low, uint64_t high, uint64_t *ns, struct error *error)
{
    static const struct {
        const char *name;
        double ns;
    } units[] = {{"", 1e9},  {"ns", 1},    {"us", 1e3}, {"µs", 1e3},   {"ms", 1e6},
                 {"s", 1e9}, {"sec", 1e9}, {"m", 60e9}, {"min", 60e9}, {"h", 3600e9}};
    const char *start = skip_blanks(text);
    char *end;
    double number = strtod(start, &end);
    bool plain = end > start && end == start + strspn(start, "0123456789.");
    const char *unit = skip_blanks(end);
    for (size_t i = 0; plain && i < ARRAY_COUNT(units); i++) {
        size_t length = strlen(units[i].name);
        if (strncasecmp(unit, units[i].name, length) != 0 || *skip_blanks(unit + length))
            continue;
        double value = number * units[i].ns + 0.5;
        if (value >= 0x1p63 || (uint64_t)value < low || (uint64_t)value > high)
            return error_set(error, -ERANGE, "'%s' is out of range; give from %gs to %gs", text,
                             (double)low / 1e9, (double)high / 1e9);
        *ns = (uint64_t)value;
        return 0;
    }
    return error_set(error, -EINVAL, "'%s' is not a time; write it like 500us, 2ms or 1.5s", text);
}
