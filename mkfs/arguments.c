#include "arguments.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

static int refuse_option(int option, const char *word, struct error *error)
{
    if (option == ':')
        return error_set(error, -EINVAL, "%s needs a value", word);
    if (optopt > 0 && strncmp(word, "--", 2) != 0)
        return error_set(error, -EINVAL, "unknown option -%c", optopt);
    return error_set(error, -EINVAL, "unknown option %s", word);
}

static int take_operands(const struct command *command, int count, char **operands, void *request,
                         struct error *error)
{
    if (count == 0)
        return error_set(error, -EINVAL, "no image given");
    if (count > command->operands_max)
        return error_set(error, -EINVAL, "unexpected argument '%s'",
                         operands[command->operands_max]);
    int status = 0;
    for (int i = 0; i < count && status == 0; i++)
        status = command->take(request, ARGUMENTS_OPERAND + i, operands[i], error);
    return status;
}

int arguments_parse(const struct command *command, int argc, char **argv, void *request)
{
    struct error error;
    int status = 0, option;
    while (status == 0 &&
           (option = getopt_long(argc, argv, command->letters, command->options, NULL)) != -1) {
        if (option == 'h') {
            fputs(command->help, stdout);
            return 0;
        }
        if (option == 'V') {
            printf("%s " GRAINFS_VERSION "\n", command->name);
            return 0;
        }
        status = option == ':' || option == '?' ? refuse_option(option, argv[optind - 1], &error)
                                                : command->take(request, option, optarg, &error);
    }
    if (status == 0)
        status = take_operands(command, argc - optind, argv + optind, request, &error);
    if (status == 0)
        return 1;
    fprintf(stderr, "%s: %s; see %s --help\n", command->name, error.text, command->name);
    return status;
}
