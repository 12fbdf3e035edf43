#include "tui/arguments.h"

#include <getopt.h>
#include <stdarg.h>
#include <stdio.h>

#include "tui/instance.h"

enum {
    LONG_ONLY = 256
};

static const struct option options[] = {
#define OPTION_ENTRY(id, name, takes_value) {name, takes_value, NULL, LONG_ONLY + OPTION_##id},
    OPTIONS(OPTION_ENTRY)
#undef OPTION_ENTRY
        {"optimize", true, NULL, LONG_ONLY + OPTION_OPTIMISE},
    {0},
};

const char *option_name(enum option_id id)
{
    return options[id].name;
}

int misuse(const char *format, ...)
{
    char text[512];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    fail("%s", text);
    fputs("Try \"cachectl --help\".\n", stderr);
    return EXIT_USAGE;
}

static int id_of(int option)
{
    switch (option) {
    case 'c':
        return OPTION_CONFIG;
    case 'n':
        return OPTION_NAME;
    case 'h':
        return OPTION_HELP;
    case 'V':
        return OPTION_VERSION;
    default:
        return option - LONG_ONLY;
    }
}

bool arguments_read(struct arguments *arguments, int argc, char **argv)
{
    *arguments = (struct arguments){0};
    for (int option; (option = getopt_long(argc, argv, ":c:n:hV", options, NULL)) != -1;) {
        int id = id_of(option);
        if (id < 0) {
            misuse(option == ':' ? "%s needs a value" : "unknown option %s", argv[optind - 1]);
            return false;
        }
        if (arguments->values[id] && optarg) {
            misuse("--%s is given twice", options[id].name);
            return false;
        }
        arguments->given |= 1U << id;
        arguments->values[id] = optarg ? optarg : "";
    }
    arguments->words = argv + optind;
    arguments->word_count = (size_t)(argc - optind);
    return true;
}
