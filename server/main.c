/* The entry point of cachectld: reads the options and the configuration, and then either runs the
 * master or, with -t, only checks that it would start. */
#include <getopt.h>
#include <stdio.h>
#include <stdlib.h>

#include "server/config/settings.h"
#include "server/io/memory.h"
#include "server/master/master.h"
#include "server/master/preflight.h"
#include "server/request/feature.h"
#include "server/request/machine.h"
#include "shm/base/array.h"
#include "shm/base/version.h"
#include "shm/text/config_path.h"
#include "shm/text/logins.h"

enum {
    EXIT_USAGE = 2,
    OPTIONS_OK = -1
};

static const char usage[] =
    "usage: cachectld [-c FILE] [-t] [-o SECTION.KEY=VALUE]...\n"
    "\n"
    "A caching HTTP proxy. It stays in the foreground.\n"
    "\n"
    "  -c FILE               read FILE, not ./cachectl.conf or /etc/cachectl.conf\n"
    "  -t                    only check the configuration\n"
    "  -o SECTION.KEY=VALUE  override a setting, as in -o cache.size=1G\n"
    "      --help, --version\n"
    "\n"
    "SIGTERM and SIGINT drain and stop it. SIGHUP reloads. SIGUSR1 reopens the log.\n"
    "See cachectld(8) and cachectl.conf(5).\n";

struct options {
    struct config_source source;
    const char **overrides;
    bool only_check;
};

/* `cause` is NULL if getopt has already printed one. Returns the exit status. */
static int usage_error(const char *cause, const char *argument)
{
    if (cause)
        fprintf(stderr, "cachectld: %s \"%s\"\n", cause, excerpt_of(argument).text);
    fputs("Try \"cachectld --help\".\n", stderr);
    return EXIT_USAGE;
}

/* Returns OPTIONS_OK, or the status to exit with at once. */
static int read_options(int argc, char **argv, struct options *options)
{
    static const struct option long_options[] = {
        {.name = "help", .has_arg = no_argument, .val = 'h'},
        {.name = "version", .has_arg = no_argument, .val = 'V'},
        {.name = "config", .has_arg = required_argument, .val = 'c'},
        {0}};
    for (int option; (option = getopt_long(argc, argv, "c:to:hV", long_options, NULL)) != -1;) {
        switch (option) {
        case 'c':
            options->source.path = optarg;
            break;
        case 't':
            options->only_check = true;
            break;
        case 'o':
            if (!strchr(optarg, '='))
                return usage_error("-o takes SECTION.KEY=VALUE, not", optarg);
            ARRAY_APPEND_WITHIN(options->overrides, options->source.override_count, argc) = optarg;
            break;
        case 'h':
            return fputs(usage, stdout) < 0;
        case 'V':
            return fputs("cachectld " CACHECTL_VERSION "\n", stdout) < 0;
        default:
            return usage_error(NULL, NULL);
        }
    }
    return optind < argc ? usage_error("a file is named with -c; unexpected", argv[optind])
                         : OPTIONS_OK;
}

static int run(const struct options *options)
{
    assertion_describe_context = machine_describe_last_request;
    struct config *config = features_load_config(&options->source);
    if (!config->error && !options->only_check)
        return master_run(&options->source, config);
    struct error failure;
    if (!config->error && !preflight(config, &failure))
        config_fail(config, config->path, "%s", failure.text);
    int status = config->error ? EXIT_FAILURE : EXIT_SUCCESS;
    if (config->error)
        fprintf(stderr, "%s\n", config->error);
    else
        printf("%s%s: ok\n", config->remarks ? config->remarks : "",
               config->path ? config->path : "the built-in defaults");
    config_free(config);
    return status;
}

int main(int argc, char **argv)
{
    struct options options = {.overrides = must_allocate((size_t)argc * sizeof(char *))};
    options.source =
        (struct config_source){.path = default_config_path(), .overrides = options.overrides};
    int status = read_options(argc, argv, &options);
    if (status == OPTIONS_OK)
        status = run(&options);
    free(options.overrides);
    return status;
}
