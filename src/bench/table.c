#include "bench/table.h"

#include <math.h>
#include <string.h>

void table_print(FILE *out, const struct table_row *rows, unsigned row_count, unsigned columns,
                 unsigned labels)
{
    int widths[TABLE_MAX_COLUMNS] = {0}, spare = TABLE_WIDTH + 1;
    for (unsigned column = 0; column < columns; column++) {
        for (unsigned row = 0; row < row_count; row++) {
            int width = (int)strlen(rows[row].cells[column].text);
            widths[column] = width > widths[column] ? width : widths[column];
        }
        spare -= widths[column] + 1;
    }
    for (unsigned row = 0; row < row_count; row++) {
        for (unsigned column = 0; column < columns; column++) {
            int gap = !column ? 0 : (int)(columns - column) <= spare ? 2 : 1;
            fprintf(out, "%*s%*s", gap, "", column < labels ? -widths[column] : widths[column],
                    rows[row].cells[column].text);
        }
        fputc('\n', out);
    }
}

void table_print_text(FILE *out, const char *text)
{
    while (strlen(text) > TABLE_WIDTH) {
        const char *space = memrchr(text, ' ', TABLE_WIDTH + 1);
        if (!space && !(space = strchr(text, ' ')))
            break;
        fprintf(out, "%.*s\n", (int)(space - text), text);
        text = space + 1;
    }
    fprintf(out, "%s\n", text);
}

struct cell cell_text(const char *text)
{
    struct cell cell;
    snprintf(cell.text, sizeof(cell.text), "%s", text);
    return cell;
}

static struct cell figure(double value, const char *unit)
{
    if (!isfinite(value))
        return cell_text("-");
    struct cell cell;
    int decimals = value >= 99.95 ? 0 : value >= 9.995 ? 1 : 2;
    snprintf(cell.text, sizeof(cell.text), "%.*f%s", decimals, value, unit);
    return cell;
}

static struct cell in_thousands(double value, const char *const units[4])
{
    unsigned step = 0;
    for (; step < 3 && value >= 999.5; step++)
        value /= 1000;
    return figure(value, units[step]);
}

struct cell cell_time(double ns)
{
    static const char *const UNITS[] = {"ns", "us", "ms", "s"};
    return ns == 0 ? cell_text("0") : in_thousands(ns, UNITS);
}

struct cell cell_count(double count)
{
    static const char *const UNITS[] = {"", "k", "M", "G"};
    if (count >= 999.5 || count != floor(count))
        return in_thousands(count, UNITS);
    struct cell cell;
    snprintf(cell.text, sizeof(cell.text), "%.0f", count);
    return cell;
}

struct cell cell_percent(double share)
{
    if (!isfinite(share) || share == 1)
        return cell_text(share == 1 ? "100%" : "-");
    struct cell cell;
    snprintf(cell.text, sizeof(cell.text), "%.2f%%", fmin(100 * share, 99.99));
    return cell;
}

struct cell cell_ratio(double ratio)
{
    if (!(ratio < 0.1))
        return figure(ratio, "x");
    struct cell cell;
    snprintf(cell.text, sizeof(cell.text), "%.3fx", ratio);
    return cell;
}
