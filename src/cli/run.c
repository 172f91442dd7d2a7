/* grainfs run: starts a program with the shim preloaded. */
#include "cli/run.h"

#include "cli/cli.h"

#include <getopt.h>
#include <stdbool.h>
#include <stdio.h>

static const char help[] =
    "Usage: grainfs run [--report] -- PROGRAM [ARG...]\n"
    "\n"
    "Runs PROGRAM so that its reads of grainfs files, and its children's, are served\n"
    "in-process from the daemon's cache.\n"
    "\n"
    "  --report  at the end, say on standard error how many reads were served\n"
    "\n"
    "Example:\n"
    "  grainfs run --report -- python3 serve.py /mnt/data/table.bin\n";

int cli_run(int argc, char **argv)
{
    static const struct option options[] = {
        {"report", no_argument, NULL, 'r'},
        {"help", no_argument, NULL, 'h'},
        {0},
    };
    bool report = false;
    opterr = 0;
    /* '+': the first word that is no option is the program, and the rest are its own. */
    for (int option; (option = getopt_long(argc, argv, "+h", options, NULL)) != -1;) {
        if (option == 'h') {
            fputs(help, stdout);
            return CLI_OK;
        }
        if (option != 'r')
            return cli_bad_option("run", option, argv);
        report = true;
    }
    if (optind >= argc)
        return cli_usage("run", "no program to run");

    struct error error;
    if (run_preload(&error) < 0)
        return cli_fail(&error);
    run_check_program(argv[optind]);
    return report ? run_with_report(argv + optind) : run_exec(argv + optind);
}
