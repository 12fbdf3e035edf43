/* Loads a configuration step by step, and computes the settings that were left at "auto". */
#include "server/config/config.h"

#include <sched.h>
#include <stdlib.h>
#include <xxhash.h>

#include "server/config/cluster.h"
#include "server/config/file.h"
#include "server/config/inspect.h"
#include "server/config/listeners.h"
#include "server/config/registries.h"
#include "server/config/rules.h"
#include "server/config/settings.h"
#include "shm/base/array.h"
#include "shm/segment/segment.h"
#include "shm/text/logins.h"
#include "shm/text/words.h"

static bool apply_override(struct config *config, const char *override)
{
    char *value = arena_copy(&config->arena, override);
    char *path = text_trim(strsep(&value, "="));
    /* A password may hold the '=' at which the override was cut. */
    const char *place =
        value && !strchr(path, ':')
            ? arena_printf(&config->arena, "-o %.80s=%.80s", path, excerpt_of(value).text)
            : arena_printf(&config->arena, "-o %.80s", excerpt_of(override).text);
    struct key key;
    if (!value)
        return config_fail(config, place, "expected SECTION.KEY=VALUE");
    if (!key_find_path(config, path, place, true, &key) ||
        !key_assign(config, key, text_unquote(value), place))
        return false;
    key_written(key)->is_override = true;
    return true;
}

/* A site's scope is a hash of its name and of how it reaches its origins, so a site that is pointed
 * elsewhere starts with an empty cache. */
static uint32_t scope_of(const struct site_config *site)
{
    struct buffer text = {0};
    buffer_add_lower(&text, span_from(site->section.name));
    for (size_t i = 0; i < site->origin.count; i++)
        url_write(&text, &site->origin.items[i]);
    buffer_printf(&text, " %s %d %u", site->path, site->strip_path, site->origin_host);
    uint32_t scope = XXH32(text.data, text.length, 0);
    buffer_free(&text);
    return scope ? scope : 1;
}

static bool add_site(struct config *config, const struct site_config *site)
{
    if (site->origin.count == 0)
        return config_fail(config, site->section.place,
                           "[site %s] has no origin; add one, as in origin = http://127.0.0.1:8000",
                           site->section.name);
    if (site->key && !site->certificate)
        return config_fail(config, place_of(&site->section, &site->key),
                           "[site %s] has a key but no certificate", site->section.name);
    ARRAY_APPEND_WITHIN(config->sites.items, config->sites.count, config->named_count) =
        (struct site){.config = site, .scope = scope_of(site)};
    return true;
}

static bool gather_named_sections(struct config *config)
{
    config->sites.items = arena_allocate(&config->arena, config->named_count * sizeof(struct site));
    config->rules.items = arena_allocate(&config->arena, config->named_count * sizeof(void *));
    config->topics.items = arena_allocate(&config->arena, config->named_count * sizeof(void *));
    for (const struct section *section = config->sections; section; section = section->next) {
        const void *whole = section;
        switch (section->kind->id) {
        case SECTION_topic:
            ARRAY_APPEND_WITHIN(config->topics.items, config->topics.count, config->named_count) =
                whole;
            break;
        case SECTION_rule:
            ARRAY_APPEND_WITHIN(config->rules.items, config->rules.count, config->named_count) =
                whole;
            if (!rule_check(config, whole))
                return false;
            break;
        case SECTION_site:
            if (!add_site(config, whole))
                return false;
            break;
        default:
            break;
        }
    }
    rules_digest(config);
    return true;
}

static void set_path(struct config *config, const char *path)
{
    const char *slash = path ? strrchr(path, '/') : NULL;
    config->path = path ? arena_copy(&config->arena, path) : NULL;
    config->folder = slash ? arena_printf(&config->arena, "%.*s/", (int)(slash - path), path) : "";
}

struct config *config_load(const struct config_source *source)
{
    struct config *config = buffer_resize_block(NULL, sizeof *config);
    *config = (struct config){0};
    set_path(config, source->path);
    section_begin(config, &config->server.section, SECTION_server);
    section_begin(config, &config->cache.section, SECTION_cache);
    section_begin(config, &config->access.section, SECTION_access);
    section_begin(config, &config->inspect.section, SECTION_inspect);
    section_begin(config, &config->cluster.section, SECTION_cluster);
    section_begin(config, &config->leases.section, SECTION_leases);
    section_reset(config, &config->no_rule.section, SECTION_rule);
    if (source->path && !config_read_file(config))
        return config;
    for (size_t i = 0; i < source->override_count; i++)
        if (!apply_override(config, source->overrides[i]))
            return config;
    if (gather_named_sections(config) && cluster_check(config) && registries_check(config) &&
        inspect_check(config))
        config_plan_listeners(config);
    return config;
}

void config_free(struct config *config)
{
    arena_free(&config->arena);
    free(config);
}

uint32_t config_workers(const struct config *config)
{
    if (config->server.workers)
        return config->server.workers;
    cpu_set_t cpus;
    int count = sched_getaffinity(0, sizeof cpus, &cpus) == 0 ? CPU_COUNT(&cpus) : WORKERS_MAX;
    return count < WORKERS_MAX ? (uint32_t)count : WORKERS_MAX;
}

uint64_t config_max_object(const struct config *config)
{
    /* A larger object would empty the cache and then still not fit. */
    uint64_t most = config->cache.size / 4 * 3;
    if (config->cache.max_object == SIZE_UNSET)
        return max_object_for(config->cache.size);
    return config->cache.max_object < most ? config->cache.max_object : most;
}

static uint64_t clamp(uint64_t value, uint64_t least, uint64_t most)
{
    return value < least ? least : value > most ? most : value;
}

uint64_t config_disk_index(const struct config *config)
{
    if (config->cache.disk_index != SIZE_UNSET)
        return clamp(config->cache.disk_index, CACHE_SIZE_MIN, CACHE_SIZE_MAX);
    return disk_index_size_for(config->cache.disk_size);
}

bool config_holds_leases(const struct config *config)
{
    for (size_t i = 0; i < config->rules.count; i++)
        if (rule_asks_for_leases(config->rules.items[i]))
            return true;
    return false;
}

bool config_grants_leases(const struct config *config)
{
    for (size_t i = 0; i < config->sites.count; i++)
        if (config->sites.items[i].config->leases)
            return true;
    return false;
}
