#include "cli/list.h"

#include <errno.h>
#include <string.h>

bool cli_list_has(const struct cli_list *list, uint64_t value)
{
    bool has = false;
    for (size_t i = 0; i < list->count; i++)
        has |= list->values[i] == value;
    return has;
}

int cli_list_parse(void *context, char *text, cli_value_parser *parse, struct cli_list *list,
                   struct error *error)
{
    for (char *word; (word = strsep(&text, ","));) {
        uint64_t value;
        int result = parse(context, word + strspn(word, " "), &value, error);
        if (result != 0)
            return result;
        if (cli_list_has(list, value))
            continue;
        if (list->count == CLI_LIST_MAX)
            return error_set(error, -E2BIG, "give at most %d values", CLI_LIST_MAX);
        list->values[list->count++] = value;
    }
    return 0;
}
