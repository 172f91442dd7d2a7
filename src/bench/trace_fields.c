#include "bench/trace_fields.h"

#include "base/util.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static const char NOT_WHOLE[] = "is not a whole number of bytes";
static const char TOO_LARGE[] = "is too large";

static bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static bool separates(char c, char separator)
{
    return separator == ' ' ? is_blank(c) : c == separator;
}

/* Copies the text inside the quotes that `in` starts with, and returns what follows them. */
static const char *copy_quoted(struct fields *fields, const char *in, char **out)
{
    char quote = *in++;
    while (is_blank(*in))
        in++;
    for (; *in; in++) {
        if (*in == quote && *++in != quote)
            return in;
        *(*out)++ = *in;
    }
    fields->open_quote = true;
    return in;
}

void fields_split(struct fields *fields, const char *line, char separator)
{
    char *out = fields->text;
    fields->count = 0;
    fields->open_quote = false;
    for (int count = 0;; line++) {
        while (is_blank(*line) && (separator == ' ' || *line != separator))
            line++;
        char *start = out;
        if (*line == '"' || (*line == '\'' && strchr(line + 1, '\'')))
            line = copy_quoted(fields, line, &out);
        while (*line && !separates(*line, separator))
            *out++ = *line++;
        while (out > start && is_blank(out[-1]))
            out--;
        fields->at[count++] = start;
        if (out > start)
            fields->count = count;
        *out++ = '\0';
        if (!*line)
            return;
    }
}

static bool is_among(const char *word, const char *const *words)
{
    while (*words && strcasecmp(word, *words) != 0)
        words++;
    return *words;
}

enum column field_column(const char *field)
{
    static const char *const NAMES[COLUMN_OTHER][9] = {
        {"op", "operation", "type", "rw", "action", "opcode", "optype", "iotype"},
        {"offset", "off", "position", "pos", "address", "addr", "byteoffset"},
        {"size", "length", "len", "bytes", "nbytes", "iosize", "requestsize"},
    };
    char word[32];
    size_t length = 0;
    for (; *field && length < sizeof(word) - 1; field++)
        if (isalnum((unsigned char)*field))
            word[length++] = *field;
    word[length] = '\0';
    /* "Size (bytes)" is the size. With any other unit it is not, and the header is refused. */
    if (length > strlen("nbytes") && !strcasecmp(word + length - strlen("bytes"), "bytes"))
        word[length - strlen("bytes")] = '\0';

    enum column column = COLUMN_OP;
    while (column < COLUMN_OTHER && !is_among(word, NAMES[column]))
        column++;
    return column;
}

bool field_op(const char *field, bool *write)
{
    static const char *const READS[] = {"r", "read", "rd", NULL};
    static const char *const WRITES[] = {"w", "write", "wr", NULL};
    *write = is_among(field, WRITES);
    return *write || is_among(field, READS);
}

static const char *read_hex(const char *digits, uint64_t *value)
{
    size_t length = strspn(digits, "0123456789abcdefABCDEF");
    if (!length || digits[length])
        return NOT_WHOLE;
    *value = strtoull(digits, NULL, 16);
    return *value > INT64_MAX ? TOO_LARGE : NULL;
}

/* Saturates, so that any number of digits compares as too large. */
static void add_digit(char digit, uint64_t *value)
{
    *value = *value > INT64_MAX / 10 ? UINT64_MAX : *value * 10 + (unsigned)(digit - '0');
}

static const char *add_digits(const char *at, uint64_t *value)
{
    while (isdigit((unsigned char)*at))
        add_digit(*at++, value);
    return at;
}

/* Takes ".096e+03" after a whole part. With fewer digits than that, some may have been lost. */
static const char *read_scientific(const char *at, uint64_t *value)
{
    const char *fraction = at + (*at == '.' || *at == ',');
    size_t digits = strspn(fraction, "0123456789");
    const char *mark = fraction + digits;
    if (tolower((unsigned char)*mark) != 'e')
        return NOT_WHOLE;
    uint64_t exponent = 0;
    const char *first = mark + 1 + (mark[1] == '+'), *end = add_digits(first, &exponent);
    if (end == first || *end)
        return NOT_WHOLE;
    if (exponent > digits)
        return "may have been rounded; save it with all its digits";
    if (strspn(fraction + exponent, "0") < digits - exponent)
        return NOT_WHOLE;
    for (size_t i = 0; i < exponent; i++)
        add_digit(fraction[i], value);
    return *value > INT64_MAX ? TOO_LARGE : NULL;
}

static bool is_group(const char *at, char mark)
{
    return *at == mark && strspn(at + 1, "0123456789") == 3;
}

const char *field_number(const char *field, char separator, uint64_t *value)
{
    if (!*field)
        return "is empty";
    if (*field == '-')
        return "is negative";
    if (!strncasecmp(field, "0x", 2))
        return read_hex(field + 2, value);

    const char *start = field + (*field == '+');
    *value = 0;
    const char *at = add_digits(start, value);
    if (at == start)
        return NOT_WHOLE;
    if (strpbrk(at, "eE"))
        return read_scientific(at, value);
    char mark = *at;
    if (mark && *value && at - start <= 3 && strchr(",.' _", mark)) {
        bool may_be_point = mark == '.' || (mark == ',' && separator != ',');
        if (may_be_point && !strcmp(at + 1, "000"))
            return "may have thousands or decimals; write plain digits";
        while (is_group(at, mark))
            at = add_digits(at + 1, value);
    }
    if ((*at == '.' || *at == ',') && at[1] == '0')
        at += 1 + strspn(at + 1, "0");
    if (*at)
        return NOT_WHOLE;
    return *value > INT64_MAX ? TOO_LARGE : NULL;
}
