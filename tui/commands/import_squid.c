#include <stdlib.h>

#include "tui/commands/commands.h"
#include "tui/squid/import.h"

int run_import_squid(struct instance *instance, const struct arguments *arguments)
{
    return squid_import(arguments->words[1], ".", stdout, stderr) ? EXIT_SUCCESS : EXIT_FAILURE;
}
