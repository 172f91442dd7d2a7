/* Text for people: aligned tables, wrapped lines and short figures. */
#ifndef GRAINFS_BENCH_TABLE_H
#define GRAINFS_BENCH_TABLE_H

#include <stdio.h>

enum {
    TABLE_WIDTH = 100,
    TABLE_MAX_COLUMNS = 13,
};

struct cell {
    char text[24];
};

struct table_row {
    struct cell cells[TABLE_MAX_COLUMNS];
};

/* The first `labels` columns are aligned left, and the rest right. */
void table_print(FILE *out, const struct table_row *rows, unsigned row_count, unsigned columns,
                 unsigned labels);

/* Prints a paragraph, broken at spaces to fit the width. */
void table_print_text(FILE *out, const char *text);

struct cell cell_text(const char *text);

/* Figures have three digits, and NAN is "-". */
struct cell cell_time(double ns);       /* "87.1ns", "1.25ms" */
struct cell cell_count(double count);   /* "512", "4.10k", "2.50M" */
struct cell cell_percent(double share); /* "86.70%", "100%" */
struct cell cell_ratio(double ratio);   /* "0.85x", "132x" */

#endif
