/* How every subcommand reports a failure, a mistake or the version. */
#include "base/log.h"
#include "cli/cli.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

int cli_version(void)
{
    puts("grainfs " GRAINFS_VERSION);
    return CLI_OK;
}

int cli_fail(const struct error *error)
{
    log_error("%s", error->text);
    return CLI_FAILED;
}

int cli_usage(const char *command, const char *format, ...)
{
    struct error mistake;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(mistake.text, sizeof(mistake.text), format, arguments);
    va_end(arguments);
    log_error("%s; see grainfs %s%s--help", mistake.text, command, *command ? " " : "");
    return CLI_USAGE;
}

int cli_bad_option(const char *command, int option, char **argv)
{
    const char *word = argv[optind - 1];
    if (option == ':')
        return cli_usage(command, "the option %s needs a value", word);
    if (optopt && strncmp(word, "--", 2) != 0)
        return cli_usage(command, "unknown option -%c", optopt);
    return cli_usage(command, "unknown option %s", word);
}
