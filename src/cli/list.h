/* A flag's values, separated by commas. */
#ifndef GRAINFS_CLI_LIST_H
#define GRAINFS_CLI_LIST_H

#include "base/error.h"

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define CLI_LIST_MAX 64

/* Each value once, in the order given. */
struct cli_list {
    uint64_t values[CLI_LIST_MAX];
    size_t count;
};

typedef int cli_value_parser(void *context, const char *text, uint64_t *value, struct error *error);

/* Adds the values in `text`, which it cuts up. */
int cli_list_parse(void *context, char *text, cli_value_parser *parse, struct cli_list *list,
                   struct error *error);

bool cli_list_has(const struct cli_list *list, uint64_t value);

#endif
