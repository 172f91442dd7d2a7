#include "bench/trace_text.h"

#include "base/util.h"

#include <errno.h>
#include <stdbool.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <zstd.h>

enum {
    BUFFER_BYTES = 64 * 1024,
    SNIFF_BYTES = 6,
    END = 1 << 16, /* in place of a character */
};

struct buffer {
    size_t at, end;
    unsigned char bytes[BUFFER_BYTES];
};

struct trace_text {
    int fd;
    ZSTD_DStream *zstd; /* NULL for plain text */
    bool mid_frame, after_return;
    bool wide, big_endian; /* UTF-16 */
    struct buffer packed, plain;
};

static const struct {
    const char *magic, *name, *tool;
} FOREIGN[] = {
    {"\x1f\x8b", "gzip", "zcat"},
    {"\3757zXZ", "xz", "xzcat"},
    {"BZh9", "bzip2", "bzcat"},
    {"PK\3\4", "zip", "unzip -p"},
};

/* These two add to a buffer. They return 1, 0 at the end of the input, or -errno. */
static int read_more(int fd, struct buffer *buffer, struct error *error)
{
    ssize_t got;
    do
        got = read(fd, buffer->bytes + buffer->end, BUFFER_BYTES - buffer->end);
    while (got < 0 && errno == EINTR);
    if (got < 0)
        return error_set(error, error_errno(), "cannot read: %s", error_name(error_errno()));
    buffer->end += (size_t)got;
    return got > 0;
}

static int unpack_more(struct trace_text *text, struct error *error)
{
    struct buffer *packed = &text->packed;
    for (;;) {
        if (packed->at < packed->end || text->mid_frame) {
            ZSTD_inBuffer in = {packed->bytes, packed->end, packed->at};
            ZSTD_outBuffer out = {text->plain.bytes, BUFFER_BYTES, text->plain.end};
            size_t left = ZSTD_decompressStream(text->zstd, &out, &in);
            if (ZSTD_isError(left))
                return error_set(error, -EINVAL, "cannot unpack the zstd data: %s",
                                 ZSTD_getErrorName(left));
            text->mid_frame = left != 0;
            packed->at = in.pos;
            if (out.pos > text->plain.end) {
                text->plain.end = out.pos;
                return 1;
            }
            if (packed->at < packed->end)
                continue;
        }
        packed->at = packed->end = 0;
        int rc = read_more(text->fd, packed, error);
        if (!rc && text->mid_frame)
            return error_set(error, -EINVAL, "the zstd data is truncated; copy the trace again");
        if (rc <= 0)
            return rc;
    }
}

/* Makes `count` bytes available, or as many as remain. */
static int want(struct trace_text *text, size_t count, struct error *error)
{
    struct buffer *plain = &text->plain;
    memmove(plain->bytes, plain->bytes + plain->at, plain->end - plain->at);
    plain->end -= plain->at;
    plain->at = 0;
    int rc = 1;
    while (rc > 0 && plain->end < count)
        rc = text->zstd ? unpack_more(text, error) : read_more(text->fd, plain, error);
    return rc < 0 ? rc : 0;
}

static bool starts_with(const struct buffer *buffer, size_t skip, const char *magic)
{
    return buffer->end >= skip + strlen(magic) &&
           !memcmp(buffer->bytes + skip, magic, strlen(magic));
}

static int detect_compression(struct trace_text *text, struct error *error)
{
    const struct buffer *plain = &text->plain;
    for (size_t i = 0; i < ARRAY_COUNT(FOREIGN); i++)
        if (starts_with(plain, 0, FOREIGN[i].magic))
            return error_set(error, -EINVAL,
                             "this is %s data, not text or zstd; pipe it through %s and give -",
                             FOREIGN[i].name, FOREIGN[i].tool);
    bool skippable_frame = starts_with(plain, 1, "\x2a\x4d\x18") && plain->bytes[0] >> 4 == 5;
    if (!starts_with(plain, 0, "\x28\xb5\x2f\xfd") && !skippable_frame)
        return 0;
    text->zstd = ZSTD_createDStream();
    if (!text->zstd)
        return error_set(error, -ENOMEM, "out of memory");
    text->packed = text->plain;
    text->plain.end = 0;
    return want(text, SNIFF_BYTES, error);
}

/* Without a byte-order mark, UTF-16 shows in the zero half of its first character. */
static void detect_encoding(struct trace_text *text)
{
    const struct buffer *plain = &text->plain;
    if (plain->end < 2)
        return;
    text->big_endian = starts_with(plain, 0, "\xfe\xff") || !plain->bytes[0];
    text->wide = text->big_endian || starts_with(plain, 0, "\xff\xfe") || !plain->bytes[1];
}

int trace_text_open(int fd, struct trace_text **text, struct error *error)
{
    struct trace_text *opened = calloc(1, sizeof(*opened));
    if (!opened)
        return error_set(error, -ENOMEM, "out of memory");
    opened->fd = fd;
    int rc = want(opened, SNIFF_BYTES, error);
    if (!rc)
        rc = detect_compression(opened, error);
    if (rc) {
        trace_text_close(opened);
        return rc;
    }
    detect_encoding(opened);
    *text = opened;
    return 0;
}

/* A byte, or a UTF-16 unit; END; or -errno. */
static int next_unit(struct trace_text *text, struct error *error)
{
    struct buffer *plain = &text->plain;
    size_t width = text->wide ? 2 : 1;
    if (unlikely(plain->end - plain->at < width)) {
        int rc = want(text, width, error);
        if (rc)
            return rc;
        if (!plain->end)
            return END;
        if (plain->end < width)
            return error_set(error, -EINVAL, "the UTF-16 text is truncated");
    }
    const unsigned char *unit = plain->bytes + plain->at;
    plain->at += width;
    if (!text->wide)
        return unit[0];
    return text->big_endian ? unit[0] << 8 | unit[1] : unit[1] << 8 | unit[0];
}

/* Only ASCII has meaning in a trace, so of the rest it is enough to know the blanks. */
static char narrow(int unit)
{
    if (unit == 0xfeff || unit == 0xa0 || unit == 0x202f || unit == 0x200b)
        return ' ';
    return (char)(unit < 0x80 ? unit : '?');
}

/* The same blanks in UTF-8, the no-break space of Latin-1, and the end mark of DOS. */
static void replace_blanks(char *line)
{
    static const char *const BLANKS[] = {"\xef\xbb\xbf", "\xc2\xa0", "\xe2\x80\xaf", "\xe2\x80\x8b",
                                         "\x1a"};
    char *out = line;
    for (const char *in = line; *in;) {
        size_t length = (unsigned char)*in == 0xa0 && (in == line || (unsigned char)in[-1] < 0x80);
        for (size_t i = 0; !length && i < ARRAY_COUNT(BLANKS); i++)
            if (!strncmp(in, BLANKS[i], strlen(BLANKS[i])))
                length = strlen(BLANKS[i]);
        *out++ = (char)(length ? ' ' : *in);
        in += length ? length : 1;
    }
    *out = '\0';
}

int trace_text_line(struct trace_text *text, char line[TRACE_MAX_LINE + 1], struct error *error)
{
    int unit = next_unit(text, error);
    if (unit == '\n' && text->after_return)
        unit = next_unit(text, error);
    if (unit == END)
        return 0;

    size_t length = 0;
    bool unusual = false;
    for (; unit != END && unit != '\n' && unit != '\r'; unit = next_unit(text, error)) {
        if (unit < 0)
            return unit;
        if (!unit)
            return error_set(error, -EINVAL, "this is binary data, not text in UTF-8 or UTF-16");
        if (length == TRACE_MAX_LINE)
            return error_set(error, -EFBIG, "the line is longer than the limit of %d bytes",
                             TRACE_MAX_LINE);
        unusual |= unit >= 0x80 || unit == 0x1a;
        line[length++] = (char)(text->wide ? narrow(unit) : unit);
    }
    line[length] = '\0';
    text->after_return = unit == '\r';
    if (unusual)
        replace_blanks(line);
    return 1;
}

void trace_text_close(struct trace_text *text)
{
    if (!text)
        return;
    ZSTD_freeDStream(text->zstd);
    free(text);
}
