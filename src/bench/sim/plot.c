/* Miss-ratio curves as SVG: size on a logarithmic axis, and a line for each policy. */
#include "base/size.h"
#include "bench/sim/sim.h"

#include <inttypes.h>
#include <math.h>
#include <string.h>

enum {
    WIDTH = 820,
    HEIGHT = 480,
    LEFT = 64,
    RIGHT = 620,
    TOP = 48,
    BOTTOM = 424,
    MARGIN = 16,      /* between the axes and the first and last sizes */
    LABEL_WIDTH = 64, /* the least between two sizes' labels */
    LEGEND_STEP = 17,
    GRID_LINES = 5,
};

static const char *const COLOURS[] = {"#0072b2", "#d55e00", "#009e73", "#cc79a7",
                                      "#e69f00", "#56b4e9", "#7a5195", "#444444"};
static const char *const DASHES[] = {"none", "7 3", "2 3"};

/* The length of the character at `text` if it is UTF-8 that XML allows, or 0. */
static size_t xml_character(const unsigned char *text)
{
    size_t length = *text < 0x80 ? 1 : (size_t)__builtin_clz(~((unsigned)*text << 24));
    if (length > 4 || (length == 1 && *text >= 0x80))
        return 0;
    uint32_t code = length == 1 ? *text : *text & (0x7fU >> length);
    for (size_t i = 1; i < length; i++) {
        if ((text[i] & 0xc0) != 0x80)
            return 0;
        code = code << 6 | (text[i] & 0x3f);
    }
    static const uint32_t LOWEST[] = {0, 0x20, 0x80, 0x800, 0x10000};
    bool allowed = code >= LOWEST[length] && code <= 0x10ffff && (code < 0xd800 || code > 0xdfff) &&
                   code != 0xfffe && code != 0xffff;
    return allowed ? length : 0;
}

static void put_escaped(FILE *out, const char *text)
{
    while (*text) {
        size_t length = xml_character((const unsigned char *)text);
        if (length == 0)
            fputc('?', out);
        else if (strchr("<>&", *text))
            fprintf(out, "&#%d;", *text);
        else
            fwrite(text, 1, length, out);
        text += length ? length : 1;
    }
}

/* The sizes ascend. */
static double place_x(const struct sim *sim, uint64_t size)
{
    double low = log((double)sim->cases[0].size);
    double width = log((double)sim->cases[sim->size_count - 1].size) - low;
    return LEFT + MARGIN +
           (RIGHT - LEFT - 2 * MARGIN) * (width > 0 ? (log((double)size) - low) / width : 0.5);
}

static double place_y(double ratio, double top)
{
    return BOTTOM - (BOTTOM - TOP) * ratio / top;
}

/* The least of 1, 0.5, 0.25, 0.1 and so on that no miss ratio passes. */
static double axis_top(const struct sim *sim)
{
    static const double STEPS[] = {0.5, 0.5, 0.4};
    double highest = 1e-4, top = 1;
    for (size_t i = 0; i < sim->case_count; i++)
        highest = fmax(highest, sim_miss_ratio(&sim->cases[i]));
    for (size_t i = 0; top * STEPS[i % ARRAY_COUNT(STEPS)] >= highest; i++)
        top *= STEPS[i % ARRAY_COUNT(STEPS)];
    return top;
}

static void draw_axes(const struct sim *sim, double top, FILE *out)
{
    for (int line = 0; line <= GRID_LINES; line++) {
        double ratio = top * line / GRID_LINES, y = place_y(ratio, top);
        fprintf(out, "<path d=\"M%d %.1fH%d\" stroke=\"#d8dee4\"/>\n", LEFT, y, RIGHT);
        fprintf(out, "<text x=\"%d\" y=\"%.1f\" text-anchor=\"end\">%g%%</text>\n", LEFT - 6, y + 4,
                100 * ratio);
    }
    double last = -LABEL_WIDTH;
    for (size_t i = 0; i < sim->size_count; i++) {
        uint64_t size = sim->cases[i].size;
        double x = place_x(sim, size);
        if (x - last < LABEL_WIDTH)
            continue;
        last = x;
        fprintf(out, "<text x=\"%.1f\" y=\"%d\" text-anchor=\"middle\">", x, BOTTOM + 18);
        if (sim->unit == SIM_BYTES)
            fputs(size_format(size).text, out);
        else
            fprintf(out, "%" PRIu64, size);
        fputs("</text>\n", out);
    }
    fprintf(out, "<text x=\"%d\" y=\"%d\" text-anchor=\"middle\">%s</text>\n", (LEFT + RIGHT) / 2,
            BOTTOM + 42, sim_unit_name(sim));
}

static void draw_curve(const struct sim *sim, size_t number, double top, FILE *out)
{
    const struct sim_case *cases = sim->cases + number * sim->size_count;
    const char *colour = COLOURS[number % ARRAY_COUNT(COLOURS)];
    size_t y = TOP + LEGEND_STEP * number;
    fprintf(out, "<g fill=\"none\" stroke=\"%s\" stroke-width=\"2\" stroke-dasharray=\"%s\">\n",
            colour, DASHES[number / ARRAY_COUNT(COLOURS) % ARRAY_COUNT(DASHES)]);
    fprintf(out, "<path d=\"M%d %zuh24\"/><polyline points=\"", RIGHT + 16, y);
    for (size_t i = 0; i < sim->size_count; i++)
        fprintf(out, "%.1f,%.1f ", place_x(sim, cases[i].size),
                place_y(sim_miss_ratio(&cases[i]), top));
    fputs("\"/></g>\n", out);
    for (size_t i = 0; i < sim->size_count; i++)
        fprintf(out, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"3\" fill=\"%s\"/>\n",
                place_x(sim, cases[i].size), place_y(sim_miss_ratio(&cases[i]), top), colour);
    fprintf(out, "<text x=\"%d\" y=\"%zu\">%s %s</text>\n", RIGHT + 46, y + 4,
            sim_policy_name(cases),
            sim->several_modes ? coalesce_name(cases->policy.coalesce) : "");
}

void sim_plot(const struct sim *sim, FILE *out)
{
    fprintf(out,
            "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 %d %d\" width=\"%d\" "
            "font-family=\"sans-serif\" font-size=\"12\" fill=\"#1f2328\">\n"
            "<rect width=\"100%%\" height=\"100%%\" fill=\"#ffffff\"/>\n"
            "<text x=\"12\" y=\"24\" font-size=\"16\" font-weight=\"bold\">Miss ratio: ",
            WIDTH, HEIGHT, WIDTH);
    const char *slash = strrchr(sim->trace, '/');
    put_escaped(out, slash ? slash + 1 : sim->trace);
    fputs("</text>\n", out);
    double top = axis_top(sim);
    draw_axes(sim, top, out);
    for (size_t number = 0; number < sim->case_count / sim->size_count; number++)
        draw_curve(sim, number, top, out);
    fputs("</svg>\n", out);
}
