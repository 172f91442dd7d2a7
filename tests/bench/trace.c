#include "bench/trace.h"
#include "bench/trace_text.h"
#include "unit.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>
#include <zstd.h>

#define CLEAN "op,offset,size\nr,0,128\nw,8589934592,4096\nr,1234567,512\n"
#define EXPECTED "r0+128 w8589934592+4096 r1234567+512 "

/* The requests that the bytes hold, or the error without the file's name. */
static struct error load(const void *bytes, size_t size)
{
    int fd = memfd_create("trace", 0);
    assert_int_equal(write(fd, bytes, size), size);
    char path[32];
    snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);

    struct error result = {""}, error;
    struct trace *trace;
    int rc = trace_open(path, &trace, &error);
    if (!rc) {
        struct trace_request request;
        for (size_t at = 0; (rc = trace_next(trace, &request, &error)) > 0;
             at = strlen(result.text))
            snprintf(result.text + at, sizeof(result.text) - at, "%c%llu+%u ",
                     request.write ? 'w' : 'r', (unsigned long long)request.offset, request.size);
        trace_close(trace);
    }
    close(fd);
    if (rc) {
        assert_memory_equal(error.text, path, strlen(path));
        error_format(&result, "%s", error.text + strlen(path));
    }
    return result;
}

static void expect_error(const void *bytes, size_t size, const char *wanted)
{
    struct error result = load(bytes, size);
    if (!strstr(result.text, wanted))
        fail_msg("wanted '%s' in '%s'", wanted, result.text);
}

static void every_form_gives_the_same_requests(void **state)
{
    (void)state;
    static const char *const FORMS[] = {
        CLEAN,
        "r,0,128\nw,8589934592,4096\nr,1234567,512",
        "\xef\xbb\xbf" CLEAN,
        "\xef\xbb\xbfr,0,128\r\nw,8589934592,4096\r\nr,1234567,512\r\n\x1a",
        "op;offset;size\rR;0;128\rWrite;8589934592;4096\rread;1234567;512\r",
        "r\t0\t128\nw\t8589934592\t4096\t\nr\t1234567\t512\n",
        "  r   0  128\nw 8589934592\t4096 \nr 1234567 512\n",
        "\"op\",\"offset\",\"size\"\n\"r\",\"0\",\"128\"\n'w', 8589934592 , "
        "4096\nr,1234567,512,,\n",
        "Size (bytes),Note,Offset,Operation\n128,\"a, \"\"b\"\"\",0,r\n4096,,8589934592,w\n"
        "512,x;y,1234567,r\n",
        "time,type,op,offset,size\n1,a,r,0,128\n2,b,w,8589934592,4096\n3,c,r,1234567,512\n",
        "0,128,r\n8589934592,4096,w\n1234567,512,r\n",
        "Read trace 1 of 2\nExported,2024-01-05,10:00\nsep=,\n\n# note\n" CLEAN ",,\n\n// end\n",
        "Reads of the first day, 2024\nr,0,128\n\nw,8589934592,4096\n# note\nr,1234567,512\n",
        "# size,offset,op\n128,0,r\n4096,8589934592,w\n512,1234567,r\n",
        "op,offset,size\nr,0,128\n\xef\xbb\xbfop,size,offset\nw,4096,8589934592\nr,512,1234567\n",
        "r,0x0,128.0\nw,\"8,589,934,592\",\"4,096\"\nr,1\xc2\xa0"
        "234\xc2\xa0"
        "567,+512\n",
        "```\nr,0e0,1.28E+02\nw,8.589934592E+09,4.09600e+03\nr,1234567,512\n```\n",
        "r;0;128,00\nw;8.589.934.592;4.096\nr;1'234'567;512\n",
        "fio version 2 iolog\n/f add\n/f open\n/f read 0 128\n/f write 8589934592 4096\n"
        "/f sync 0 0\n/f read 1234567 512\n/f close\n",
        "fio version 3 iolog\n1 /f add\n5 /f read 0 128\n6 /f write 8589934592 4096\n"
        "9 /f read 1234567 512\n",
        "128166372003061629,hm,1,Read,0,128,4\n128166372016382155,hm,1,Write,8589934592,4096,7\n"
        "128166372026382245,hm,1,Read,1234567,512,1\n",
    };
    for (size_t i = 0; i < ARRAY_COUNT(FORMS); i++)
        assert_string_equal(load(FORMS[i], strlen(FORMS[i])).text, EXPECTED);
}

static void two_named_columns_are_reads(void **state)
{
    (void)state;
    const char *text = "size,offset\n128,4096\n";
    assert_string_equal(load(text, strlen(text)).text, "r4096+128 ");
}

static void utf16_loads_in_either_order_with_or_without_a_mark(void **state)
{
    (void)state;
    for (unsigned big = 0; big < 2; big++) {
        unsigned char wide[2 * sizeof(CLEAN)] = {big ? 0xfe : 0xff, big ? 0xff : 0xfe};
        for (size_t i = 0; CLEAN[i]; i++)
            wide[2 + 2 * i + big] = CLEAN[i];
        assert_string_equal(load(wide, sizeof(wide)).text, EXPECTED);
        assert_string_equal(load(wide + 2, sizeof(wide) - 2).text, EXPECTED);
        expect_error(wide, sizeof(wide) - 1, "truncated");
    }
}

static void zstd_loads_and_every_truncation_fails(void **state)
{
    (void)state;
    char packed[512];
    size_t half = 20, first = ZSTD_compress(packed, sizeof(packed), CLEAN, half, 3);
    size_t size = first + ZSTD_compress(packed + first, sizeof(packed) - first, &CLEAN[half],
                                        strlen(CLEAN) - half, 3);
    assert_string_equal(load(packed, size).text, EXPECTED);
    for (size_t cut = 4; cut < size; cut++)
        if (cut != first)
            expect_error(packed, cut, "truncated");
    memset(packed + size, 'x', 8);
    expect_error(packed, size + 8, "cannot unpack");
}

static void a_bad_line_is_named(void **state)
{
    (void)state;
    static const char *const CASES[][2] = {
        {"", "holds no request"},
        {"op,offset,size\n# nothing\n", "holds no request"},
        {"r,0,128\r\n\r\nx,0,128\r\n", "line 3: the operation 'x'"},
        {"x,0,128\nr,0,128\n", "line 1: the operation 'x'"},
        {"r,abc,128\nr,0,128\n", "line 1: the offset 'abc'"},
        {"r,0\nr,0,128\n", "line 1: the size is missing"},
        {"r,17,0,128\n", "line 1: cannot tell"},
        {"op,lba,size\nr,1,128\n", "line 1: cannot tell"},
        {"op,offset,size (KiB)\nr,1,4\n", "line 1: cannot tell"},
        {"r,0,128\nr,0\n", "line 2: the size is missing"},
        {"r,0,128\nr,,128\n", "line 2: the offset '' is empty"},
        {"r,0,128\nr,1,024,128\n", "line 2: there are 4 fields, not 3"},
        {"r,0,128\nr,\"5,128\n", "line 2: a quote is not closed"},
        {"r,-1,128\n", "line 1: the offset '-1' is negative"},
        {"r,1.5,128\n", "line 1: the offset '1.5' is not a whole number"},
        {"r,1.23E+09,128\n", "may have been rounded"},
        {"r,1.234e2,128\n", "is not a whole number"},
        {"r;0;128.000\n", "thousands or decimals"},
        {"r,0,0\n", "line 1: the size 0"},
        {"r,0,67108865\n", "limit of 64 MiB"},
        {"r,18446744073709551617,1\n", "too large"},
        {"r,9223372036854775807,1\n", "ends past the limit"},
        {"r,0,128\nTotal,1,128\n", "line 2: the operation 'Total'"},
        {"fio version 2 iolog\n/f trim 0 512\n", "line 2: the operation 'trim'"},
        {"fio version 2 iolog\n/f read 0 512\n/g read 0 512\n", "line 3: '/g' is a second file"},
        {"\x1f\x8b\x08", "zcat"},
    };
    for (size_t i = 0; i < ARRAY_COUNT(CASES); i++)
        expect_error(CASES[i][0], strlen(CASES[i][0]), CASES[i][1]);
    expect_error("r,0,128\nr,\0,1\n", 14, "line 2: this is binary");
}

static void the_line_limit_is_exact(void **state)
{
    (void)state;
    char line[TRACE_MAX_LINE + 2];
    snprintf(line, sizeof(line), "%-*s", TRACE_MAX_LINE + 1, "r,1,2");
    assert_string_equal(load(line, TRACE_MAX_LINE).text, "r1+2 ");
    expect_error(line, TRACE_MAX_LINE + 1, "line 1: the line is longer");
}

static void a_real_trace_has_its_known_requests(void **state)
{
    (void)state;
    char path[4096];
    const char *source = getenv("GRAINFS_SOURCE");
    snprintf(path, sizeof(path), "%s/../shared/traces/blk-cloudphysics-vm.csv.zst",
             source ? source : ".");
    struct trace *trace;
    struct error error;
    if (trace_open(path, &trace, &error)) {
        print_message("%s\n", error.text);
        skip();
    }
    uint64_t count = 0, end = 0;
    for (struct trace_request request; trace_next(trace, &request, &error) > 0; count++)
        end = max_u64(end, request.offset + request.size);
    trace_close(trace);
    assert_int_equal(count, 113872);
    assert_int_equal(end, 33584938496);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_form_gives_the_same_requests),
        cmocka_unit_test(two_named_columns_are_reads),
        cmocka_unit_test(utf16_loads_in_either_order_with_or_without_a_mark),
        cmocka_unit_test(zstd_loads_and_every_truncation_fails),
        cmocka_unit_test(a_bad_line_is_named),
        cmocka_unit_test(the_line_limit_is_exact),
        cmocka_unit_test(a_real_trace_has_its_known_requests),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
