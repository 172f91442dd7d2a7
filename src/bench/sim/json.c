#include "bench/sim/json.h"

#include <errno.h>
#include <stdlib.h>

int sim_print_results(json_t *results, size_t count, FILE *out)
{
    int failed = json_array_size(results) != count;
    json_t *report = count == 1 ? json_copy(json_array_get(results, 0)) : json_object();
    failed |= json_object_set_new(report, "results", results);
    char *text = failed ? NULL : json_dumps(report, JSON_INDENT(2) | JSON_REAL_PRECISION(9));
    json_decref(report);
    if (!text)
        return -ENOMEM;
    fprintf(out, "%s\n", text);
    free(text);
    return 0;
}
