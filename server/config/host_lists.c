/* Loads the [list] sections, and tests the conditions that rules make of them. */
#include "server/config/host_lists.h"

#include <inttypes.h>
#include <strings.h>
#include <xxhash.h>

#include "server/config/domains.h"
#include "server/config/listfile.h"
#include "server/config/settings.h"
#include "shm/base/assertion.h"
#include "shm/text/list_entry.h"
#include "shm/text/units.h"
#include "shm/text/words.h"

struct loader {
    struct config *config;
    struct domains *domains;
    uint64_t taken, skipped;
    const char *first_skipped; /* its number and text */
};

static const char *handle_line(void *context, char *line, uint64_t number)
{
    struct loader *loader = context;
    /* Only '#' begins a comment, as in Squid, so that both read a file alike. */
    for (char *at = line; (at = strchr(at, '#')); at++)
        if (at == line || strchr(" \t", at[-1]))
            *at = '\0';
    line = text_trim(line);
    if (list_entry_is_valid(line)) {
        loader->taken++;
        return domains_add_literal(loader->domains, line);
    }
    if (*line && loader->skipped++ == 0)
        loader->first_skipped = arena_printf(
            &loader->config->arena, "; the first is line %" PRIu64 ": %.80s", number, line);
    return NULL;
}

static bool load_file(struct config *config, const struct list_config *list, const char *path,
                      struct domains *domains)
{
    struct loader loader = {.config = config, .domains = domains, .first_skipped = ""};
    if (!listfile_read(config, path, place_of(&list->section, &list->files), handle_line, &loader))
        return false;
    if (loader.taken == 0 && loader.skipped > 0)
        return config_fail(config, path, "no line is a name such as example.org or .example.org%s",
                           loader.first_skipped);
    config_remark(config, "%s: %s %s taken, %s skipped%s", path, format_count(loader.taken).text,
                  loader.taken == 1 ? "entry" : "entries",
                  format_counted(loader.skipped, "line").text, loader.first_skipped);
    return true;
}

static void bind_conditions(struct config *config, const char *name, const struct domains *domains)
{
    for (size_t i = 0; i < config->rules.count; i++) {
        const struct list_conditions *conditions = &config->rules.items[i]->lists;
        for (size_t j = 0; j < conditions->count; j++)
            if (strcasecmp(conditions->items[j].name, name) == 0)
                conditions->items[j].domains = domains;
    }
}

static bool load_list(struct config *config, const struct list_config *list)
{
    const struct section *section = &list->section;
    if (list->files.count + list->domains.count == 0)
        return config_fail(config, section->place,
                           "[list %s] is empty; add files or domains, as in domains = .example.org",
                           section->name);
    struct domains *domains = domains_create(config);
    for (size_t i = 0; i < list->domains.count; i++) {
        const char *error = domains_add_literal(domains, list->domains.items[i]);
        if (error)
            return config_fail(config, section->place, "%s", error);
    }
    for (size_t i = 0; i < list->files.count; i++)
        if (!load_file(config, list, list->files.items[i], domains))
            return false;
    bind_conditions(config, section->name, domains);
    return true;
}

static bool check_conditions(struct config *config, const struct rule_config *rule)
{
    for (size_t i = 0; i < rule->lists.count; i++)
        if (!rule->lists.items[i].domains)
            return config_fail(config, place_of(&rule->section, &rule->lists),
                               "there is no [list %s]; add one with files or domains",
                               rule->lists.items[i].name);
    return true;
}

bool host_lists_load(struct config *config)
{
    for (const struct section *section = config->sections; section; section = section->next) {
        const void *whole = section;
        if (section->kind->id == SECTION_list && !load_list(config, whole))
            return false;
    }
    for (size_t i = 0; i < config->rules.count; i++) {
        const struct rule_config *rule = config->rules.items[i];
        if (!check_conditions(config, rule))
            return false;
        config->rules_digest = list_conditions_digest(&rule->lists, config->rules_digest);
        /* A blocked request gets no cache key, so a new block list leaves the keys as they are. */
        if (config->keys_digest && !rule->block)
            config->keys_digest = list_conditions_digest(&rule->lists, config->keys_digest);
    }
    return true;
}

bool list_conditions_hold(const struct list_conditions *conditions, const struct authority *host)
{
    for (size_t i = 0; i < conditions->count; i++) {
        const struct list_condition *condition = &conditions->items[i];
        ASSERT(condition->domains);
        if (domains_match_literal(condition->domains, host) == condition->is_negated)
            return false;
    }
    return true;
}

uint64_t list_conditions_digest(const struct list_conditions *conditions, uint64_t digest)
{
    for (size_t i = 0; i < conditions->count; i++) {
        const uint64_t parts[] = {conditions->items[i].is_negated,
                                  domains_digest(conditions->items[i].domains)};
        digest = XXH3_64bits_withSeed(parts, sizeof parts, digest);
    }
    return digest;
}
