#include "bench/trace.h"

#include "base/size.h"
#include "bench/trace_fields.h"

#include <ctype.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

enum {
    MAX_TITLE_LINES = 100,
    ABSENT = -1,
    MSR_COLUMNS = 7, /* time, host, disk, type, offset, size, response time */
};

static const char SEPARATORS[] = "\t;,| ";

struct layout {
    char separator; /* 0 until the layout is known */
    int columns[COLUMN_OTHER];
    int count;
};

struct trace {
    const char *name;
    int fd;
    struct trace_text *text;
    uint64_t line_number, requests;
    struct layout layout;
    int iolog_version; /* 0 unless this is fio's log */
    char iolog_file[TRACE_MAX_LINE + 1];

    /* A line that looks like a bad request is a title only if a header follows it. */
    unsigned titles;
    uint64_t doubt_line;
    struct error doubt;

    char line[TRACE_MAX_LINE + 1];
    struct fields fields;
};

static int parse_number(const struct trace *trace, enum column column, uint64_t *value,
                        struct error *error)
{
    const char *what = column == COLUMN_OFFSET ? "offset" : "size";
    int at = trace->layout.columns[column];
    if (at >= trace->fields.count)
        return error_set(error, -EINVAL, "the %s is missing from '%.60s'", what, trace->line);
    const char *why = field_number(trace->fields.at[at], trace->layout.separator, value);
    return why ? error_set(error, -EINVAL, "the %s '%.40s' %s", what, trace->fields.at[at], why)
               : 0;
}

/* Returns 1, or -errno. */
static int parse_request(const struct trace *trace, struct trace_request *request,
                         struct error *error)
{
    const struct fields *fields = &trace->fields;
    if (fields->open_quote)
        return error_set(error, -EINVAL, "a quote is not closed in '%.60s'", trace->line);
    if (fields->count > trace->layout.count)
        return error_set(error, -EINVAL, "there are %d fields, not %d, in '%.60s'", fields->count,
                         trace->layout.count, trace->line);
    int op = trace->layout.columns[COLUMN_OP];
    const char *word = op == ABSENT ? "r" : op < fields->count ? fields->at[op] : "";
    if (!field_op(word, &request->write))
        return error_set(error, -EINVAL, "the operation '%.40s' is not r, read, w or write", word);

    uint64_t size;
    int rc = parse_number(trace, COLUMN_OFFSET, &request->offset, error);
    if (!rc)
        rc = parse_number(trace, COLUMN_SIZE, &size, error);
    if (rc)
        return rc;
    if (!size || size > TRACE_MAX_SIZE)
        return error_set(error, -EINVAL,
                         "the size %" PRIu64 " is not from 1 byte to the limit of %s", size,
                         size_format(TRACE_MAX_SIZE).text);
    if (request->offset + size > INT64_MAX)
        return error_set(error, -EINVAL, "the request ends past the limit of 2^63 - 1 bytes");
    request->size = (uint32_t)size;
    return 1;
}

/* The lines of fio's log are "[TIME] FILE ACTION [OFFSET SIZE]". Returns 1, 0 or -errno. */
static int parse_iolog(struct trace *trace, struct trace_request *request, struct error *error)
{
    static const char *const WITHOUT_DATA[] = {"add", "open", "close", "sync", "datasync", "wait"};
    const struct fields *fields = &trace->fields;
    int action = trace->layout.columns[COLUMN_OP];
    fields_split(&trace->fields, trace->line, ' ');
    for (size_t i = 0; i < ARRAY_COUNT(WITHOUT_DATA); i++)
        if (action < fields->count && !strcmp(fields->at[action], WITHOUT_DATA[i]))
            return 0;
    int rc = parse_request(trace, request, error);
    if (rc < 0)
        return rc;
    const char *file = fields->at[action - 1];
    if (!trace->requests)
        snprintf(trace->iolog_file, sizeof(trace->iolog_file), "%s", file);
    if (strcmp(file, trace->iolog_file) != 0)
        return error_set(error, -EINVAL, "'%.200s' is a second file; keep the lines of one", file);
    return 1;
}

static bool take_iolog_header(struct trace *trace)
{
    for (int version = 2; version <= 3; version++) {
        char header[32];
        snprintf(header, sizeof(header), "fio version %d iolog", version);
        if (strstr(trace->line, header)) {
            trace->iolog_version = version;
            trace->layout = (struct layout){' ', {version - 1, version, version + 1}, version + 2};
            return true;
        }
    }
    return false;
}

/* Returns how many of the three columns the fields name. The first field of each name counts. */
static int name_columns(const struct fields *fields, struct layout *layout)
{
    int named = 0;
    for (int i = 0; i < fields->count; i++) {
        enum column column = field_column(fields->at[i]);
        if (column == COLUMN_OTHER)
            continue;
        /* Beside "op", a column called "type" is something else. */
        static const char *const PROPER[] = {"op", "offset", "size"};
        named += layout->columns[column] == ABSENT;
        if (layout->columns[column] == ABSENT || !strcasecmp(fields->at[i], PROPER[column]))
            layout->columns[column] = i;
    }
    return named;
}

/* A header names all three columns, or holds just an offset and a size, which are then reads. */
static bool take_header(struct trace *trace, const char *line, int most_fields)
{
    for (const char *separator = SEPARATORS; *separator; separator++) {
        fields_split(&trace->fields, line, *separator);
        struct layout layout = {*separator, {ABSENT, ABSENT, ABSENT}, trace->fields.count};
        int named = name_columns(&trace->fields, &layout);
        bool reads_only = named == 2 && layout.count == 2 && layout.columns[COLUMN_OP] == ABSENT;
        if ((named == 3 || reads_only) && (*separator != ' ' || layout.count <= most_fields)) {
            trace->layout = layout;
            trace->doubt_line = 0;
            return true;
        }
    }
    return false;
}

struct census {
    int ops, numbers, names;
    struct layout layout; /* the last operation, and the first two numbers */
};

static struct census take_census(struct trace *trace, char separator)
{
    const struct fields *fields = &trace->fields;
    fields_split(&trace->fields, trace->line, separator);
    struct census census = {.layout = {separator, {ABSENT, ABSENT, ABSENT}, fields->count}};
    for (int i = 0; i < fields->count; i++) {
        const char *field = fields->at[i];
        bool write;
        if (field_op(field, &write)) {
            census.ops++;
            census.layout.columns[COLUMN_OP] = i;
        } else if (isdigit((unsigned char)field[*field == '-' || *field == '+'])) {
            if (census.numbers < 2)
                census.layout.columns[COLUMN_OFFSET + census.numbers] = i;
            census.numbers++;
        } else if (field_column(field) != COLUMN_OTHER) {
            census.names++;
        }
    }
    return census;
}

/* Without a header, the first request shows the layout, if there is only one way to read it. */
static bool infer_layout(struct trace *trace)
{
    for (const char *separator = SEPARATORS; *separator; separator++) {
        struct census census = take_census(trace, *separator);
        if (census.ops != 1)
            continue;
        if (census.layout.count == MSR_COLUMNS && census.layout.columns[COLUMN_OP] == 3 &&
            census.numbers == 5)
            census.layout = (struct layout){*separator, {3, 4, 5}, MSR_COLUMNS};
        else if (census.numbers != 2)
            continue;
        /* A title such as "Read trace 1 of 2" must not pass for a request. */
        if (*separator == ' ' && census.layout.count > 4 && census.numbers == 2)
            continue;
        trace->layout = census.layout;
        return true;
    }
    return false;
}

static void explain_doubt(struct trace *trace, const struct census *census)
{
    trace->doubt_line = trace->line_number;
    error_format(&trace->doubt,
                 "cannot tell the operation (r or w), offset and size in '%.60s'; correct it, "
                 "or name the columns op, offset and size in a header",
                 trace->line);
    if (census->names || census->layout.count > COLUMN_OTHER)
        return;
    /* So few fields are meant in the usual order, which gives a closer cause. */
    struct trace_request unused;
    trace->layout = (struct layout){census->layout.separator, {0, 1, 2}, COLUMN_OTHER};
    parse_request(trace, &unused, &trace->doubt);
    trace->layout.separator = 0;
}

/* Remembers the line if it resembles a request or a header, rather than a title. */
static void raise_doubt(struct trace *trace)
{
    for (const char *separator = SEPARATORS; *separator && !trace->doubt_line; separator++) {
        struct census census = take_census(trace, *separator);
        int telling = census.ops + census.numbers + census.names;
        if (*separator == ' ' ? telling >= 2 && 2 * telling > census.layout.count
                              : telling >= 2 || (telling && census.layout.count >= 3))
            explain_doubt(trace, &census);
    }
}

static int report_doubt(struct trace *trace, struct error *error)
{
    trace->line_number = trace->doubt_line;
    return error_set(error, -EINVAL, "%s", trace->doubt.text);
}

/* Takes a line that comes before the layout is known. Returns 1, 0 or -errno. */
static int parse_opening(struct trace *trace, struct trace_request *request, struct error *error)
{
    if (take_iolog_header(trace) || take_header(trace, trace->line, TRACE_MAX_LINE))
        return 0;
    if (infer_layout(trace))
        return trace->doubt_line ? report_doubt(trace, error)
                                 : parse_request(trace, request, error);
    raise_doubt(trace);
    if (++trace->titles <= MAX_TITLE_LINES)
        return 0;
    return trace->doubt_line ? report_doubt(trace, error)
                             : error_set(error, -EINVAL,
                                         "no request or header so far; a trace has "
                                         "lines of op,offset,size");
}

static int parse_line(struct trace *trace, struct trace_request *request, struct error *error)
{
    const char *start = trace->line + strspn(trace->line, " \t\",;|");
    if (!*start || !strncmp(start, "```", 3))
        return 0;
    if (*start == '#' || !strncmp(start, "//", 2)) {
        /* NumPy and gnuplot write the header as a comment. */
        if (!trace->layout.separator)
            take_header(trace, start + strspn(start, "#/"), COLUMN_OTHER);
        return 0;
    }
    if (!trace->layout.separator)
        return parse_opening(trace, request, error);
    if (trace->iolog_version)
        return parse_iolog(trace, request, error);

    fields_split(&trace->fields, trace->line, trace->layout.separator);
    int rc = parse_request(trace, request, error);
    /* Traces that were joined end to end repeat their header. */
    return rc < 0 && take_header(trace, trace->line, TRACE_MAX_LINE) ? 0 : rc;
}

int trace_next(struct trace *trace, struct trace_request *request, struct error *error)
{
    int rc;
    do {
        trace->line_number++;
        rc = trace_text_line(trace->text, trace->line, error);
    } while (rc > 0 && (rc = parse_line(trace, request, error)) == 0);

    if (!rc && trace->doubt_line)
        rc = report_doubt(trace, error);
    if (!rc && !trace->requests)
        return error_set(error, -EINVAL, "%s holds no request; a trace has lines of op,offset,size",
                         trace->name);
    if (rc < 0)
        trace_blame(trace, error);
    trace->requests += rc > 0;
    return rc;
}

void trace_blame(const struct trace *trace, struct error *error)
{
    struct error place;
    error_format(&place, "%s, line %" PRIu64, trace->name, trace->line_number);
    error_prefix(error, place.text);
}

int trace_open(const char *path, struct trace **trace, struct error *error)
{
    struct trace *opened = calloc(1, sizeof(*opened));
    if (!opened)
        return error_set(error, -ENOMEM, "out of memory");
    bool piped = !strcmp(path, "-");
    opened->name = piped ? "standard input" : path;
    opened->fd = piped ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(path, O_RDONLY | O_CLOEXEC);
    int rc = opened->fd < 0 ? error_set(error, error_errno(), "cannot open the trace: %s",
                                        error_name(error_errno()))
                            : trace_text_open(opened->fd, &opened->text, error);
    if (rc) {
        error_prefix(error, opened->name);
        trace_close(opened);
        return rc;
    }
    *trace = opened;
    return 0;
}

void trace_close(struct trace *trace)
{
    trace_text_close(trace->text);
    if (trace->fd >= 0)
        close(trace->fd);
    free(trace);
}
