/* Preloaded, it makes a program print the flags that its parser takes, and exit. */
#include <getopt.h>
#include <stdio.h>
#include <unistd.h>

int getopt_long(int argc, char *const *argv, const char *shortopts, const struct option *longopts,
                int *longind) // NOLINT(readability-non-const-parameter): as getopt.h has it
{
    (void)argc, (void)argv, (void)longind;
    for (; *shortopts; shortopts++)
        if (*shortopts != ':' && *shortopts != '+' && *shortopts != '-')
            printf("-%c\n", *shortopts);
    for (; longopts->name; longopts++)
        printf("--%s\n", longopts->name);
    fflush(stdout);
    _exit(0);
}
