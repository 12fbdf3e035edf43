#include <locale.h>
#include <stdio.h>
#include <stdlib.h>

#include "shm/text/words.h"
#include "shm/version.h"
#include "tui/commands/commands.h"

static const char usage[] =
    "usage: cachectl [-c FILE | -n NAME] [COMMAND]\n"
    "\n"
    "Watches and adjusts a running cachectld. With no command, it opens the console.\n"
    "\n"
    "  stats [--json]                         counters, memory and workers\n"
    "  stack [--json] [--from N] [--count N]  the stored objects, top first\n"
    "        [--disk]                         those on the disk\n"
    "  show URL [--json]                      one URL, or why it was not stored\n"
    "  get [KEY] [--json]                     settings, as in: get cache.distance\n"
    "  set KEY VALUE                          change a setting until the next reload\n"
    "  purge URL | --prefix P | --host H | --tag T | --registry NAME | --all\n"
    "  refresh URL                            fetch its new version, for the whole cluster\n"
    "  peers [--json]                         the nodes of the cluster\n"
    "  setup [NAME]                           what to run on a client so that it uses this "
    "gateway\n"
    "  ca                                     the certificate that inspected clients must trust\n"
    "  reload                                 read the configuration again\n"
    "  check                                  verify the segment\n"
    "  destroy                                remove a stopped instance's segment\n"
    "  replay [--policy P[,P...]] [--distance D] [--optimise hits|bytes] [--what-if]\n"
    "         [--format F] [--columns key=2,size=3] [--max-object BYTES|auto] [--json]\n"
    "         (--objects N[,N...] | --size BYTES[,BYTES...]) FILE...|-\n"
    "                                         try policies on a trace or an access log\n"
    "\n"
    "  -c FILE  the instance that FILE configures, not ./cachectl.conf or /etc/cachectl.conf\n"
    "  -n NAME  the instance with that name\n"
    "      --help, --version\n"
    "\n"
    "See cachectl(1).\n";

struct command_entry {
    const char *name;
    command *run;
    size_t least, most; /* operands */
    unsigned options;
    const char *operands;
};

static const struct command_entry commands[] = {
    {"stats", run_stats, 0, 0, WITH(JSON), NULL},
    {"stack", run_stack, 0, 0, WITH(JSON) | WITH(DISK) | WITH(FROM) | WITH(COUNT), NULL},
    {"show", run_show, 1, 1, WITH(JSON), "a URL"},
    {"get", run_get, 0, 1, WITH(JSON), "at most one key"},
    {"set", run_set, 2, 2, 0, "a key and a value, as in: set cache.distance 25%"},
    {"purge", run_purge, 0, 1,
     WITH(JSON) | WITH(PREFIX) | WITH(HOST) | WITH(TAG) | WITH(REGISTRY) | WITH(ALL), "one URL"},
    {"refresh", run_refresh, 1, 1, 0, "a URL"},
    {"peers", run_peers, 0, 0, WITH(JSON), NULL},
    {"ca", run_ca, 0, 0, 0, NULL},
    {"setup", run_setup, 0, 1, 0, "at most one name"},
    {"reload", run_reload, 0, 0, 0, NULL},
    {"check", run_check, 0, 0, 0, NULL},
    {"destroy", run_destroy, 0, 0, 0, NULL},
    {"replay", run_replay, 1, 1000,
     WITH(JSON) | WITH(POLICY) | WITH(DISTANCE) | WITH(OPTIMISE) | WITH(PROMOTE_AFTER) |
         WITH(WHAT_IF) | WITH(OBJECTS) | WITH(SIZE) | WITH(FORMAT) | WITH(COLUMNS) |
         WITH(MAX_OBJECT),
     "up to 1,000 files, or - for standard input"},
};

static const struct command_entry *find_command(const struct arguments *arguments)
{
    static const struct command_entry console = {"the console", run_console, 0, 0,
                                                 WITH(JSON),    NULL};
    if (arguments->word_count == 0)
        return &console;
    struct suggestion suggestion = {.typed = arguments->words[0]};
    for (size_t i = 0; i < sizeof commands / sizeof *commands; i++) {
        if (strcmp(commands[i].name, suggestion.typed) == 0)
            return &commands[i];
        suggestion_consider(&suggestion, commands[i].name);
    }
    if (suggestion.best)
        misuse("unknown command \"%s\"; did you mean \"%s\"?", suggestion.typed, suggestion.best);
    else
        misuse("unknown command \"%s\"", suggestion.typed);
    return NULL;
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
    if (entry->run != run_replay && !instance_identify(&instance, arguments->values[OPTION_CONFIG],
                                                       arguments->values[OPTION_NAME]))
        return fail("%s", instance.problem);
    int status = entry->run(&instance, arguments);
    instance_detach(&instance);
    return status;
}

static int dispatch(const struct arguments *arguments)
{
    if (arguments->given & (WITH(HELP) | WITH(VERSION))) {
        fputs(arguments->given & WITH(HELP) ? usage : "cachectl " CACHECTL_VERSION "\n", stdout);
        return EXIT_SUCCESS;
    }
    const struct command_entry *entry = find_command(arguments);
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
