#include <ctype.h>
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>

#include "shm/base/version.h"
#include "shm/text/words.h"
#include "tui/commands/commands.h"

struct command_entry {
    const char *name;
    command *run;
    size_t least, most; /* operands */
    const char *operands;
    unsigned options;
    const char *synopsis, *summary, *more;
};

static command run_help;

static const struct command_entry commands[] = {
#define COMMAND(...) {__VA_ARGS__},
#include "tui/commands/commands.def"
};

static const struct command_entry console = {"the console", run_console, .options = WITH(JSON)};

static const struct command_entry *find_command(const char *name)
{
    struct suggestion suggestion = {.typed = name};
    for (size_t i = 0; i < sizeof commands / sizeof *commands; i++) {
        if (strcmp(commands[i].name, name) == 0)
            return &commands[i];
        suggestion_consider(&suggestion, commands[i].name);
    }
    if (suggestion.best)
        misuse("unknown command \"%s\"; did you mean \"%s\"?", name, suggestion.best);
    else
        misuse("unknown command \"%s\"", name);
    return NULL;
}

static void print_usage(void)
{
    puts("usage: cachectl [-c FILE | -n NAME] [COMMAND]\n\n"
         "Watches and adjusts a running cachectld. With no command, it opens the console.\n");
    for (size_t i = 0; i < sizeof commands / sizeof *commands; i++)
        printf("  %-13s %s\n", commands[i].name, commands[i].summary);
    puts("\n  -c FILE       the instance of FILE, not of ./cachectl.conf or /etc/cachectl.conf\n"
         "  -n NAME       the instance with that name\n"
         "  --help, --version\n\n"
         "\"cachectl help COMMAND\" gives its options. To begin, read cachectl-guide(7).");
}

static int print_help(const char *name)
{
    const struct command_entry *entry = name ? find_command(name) : NULL;
    if (!name)
        print_usage();
    else if (entry)
        printf("usage: cachectl %s%s%s\n\n%c%s.\n%s\nSee cachectl(1).\n", entry->name,
               *entry->synopsis ? " " : "", entry->synopsis, toupper(*entry->summary),
               entry->summary + 1, entry->more);
    return name && !entry ? EXIT_USAGE : EXIT_SUCCESS;
}

static int run_help(struct instance *instance, const struct arguments *arguments)
{
    return print_help(arguments->words[1]);
}

static bool needs_instance(const struct command_entry *entry)
{
    return entry->run != run_replay && entry->run != run_help && entry->run != run_import_squid;
}

static int run(const struct command_entry *entry, const struct arguments *arguments)
{
    size_t operands = arguments->word_count > 0 ? arguments->word_count - 1 : 0;
    for (enum option_id id = OPTION_JSON; id < OPTION_IDS; id++)
        if (arguments->values[id] && !(entry->options >> id & 1))
            return misuse("%s does not take --%s", entry->name, option_name(id));
    if (operands < entry->least || operands > entry->most)
        return misuse("%s takes %s", entry->name,
                      entry->operands ? entry->operands : "no operands");
    if (arguments->values[OPTION_CONFIG] && arguments->values[OPTION_NAME])
        return misuse("give -c or -n, not both");
    struct instance instance = {0};
    if (needs_instance(entry) && !instance_identify(&instance, arguments->values[OPTION_CONFIG],
                                                    arguments->values[OPTION_NAME]))
        return fail("%s", instance.problem);
    int status = entry->run(&instance, arguments);
    instance_detach(&instance);
    return status;
}

static int dispatch(const struct arguments *arguments)
{
    if (arguments->given & WITH(HELP))
        return print_help(arguments->words[0]);
    if (arguments->given & WITH(VERSION))
        return puts("cachectl " CACHECTL_VERSION) == EOF;
    const struct command_entry *entry =
        arguments->word_count ? find_command(arguments->words[0]) : &console;
    return entry ? run(entry, arguments) : EXIT_USAGE;
}

int main(int argc, char **argv)
{
    setlocale(LC_CTYPE, "");
    struct arguments arguments;
    int status = arguments_read(&arguments, argc, argv) ? dispatch(&arguments) : EXIT_USAGE;
    if (fflush(stdout) != 0 || ferror(stdout))
        return fail("the output could not be written");
    return status;
}
