/* Turns each [registry] section into a struct registry. */
#include "server/config/registries.h"

#include <xxhash.h>

#include "server/config/settings.h"
#include "shm/features/registries.h"
#include "shm/text/logins.h"

const char *const registry_kind_names[] = {"auto",
#define REGISTRY_KIND(name, upstream, files) #name,
#include "server/config/registry_kinds.def"
#undef REGISTRY_KIND
                                           NULL};

static const struct {
    const char *upstream, *files;
} public_servers[REGISTRY_KINDS] = {
#define REGISTRY_KIND(name, upstream_urls, file_urls)                                              \
    [KIND_##name] = {.upstream = (upstream_urls), .files = (file_urls)},
#include "server/config/registry_kinds.def"
#undef REGISTRY_KIND
};

const struct registry *registry_named(const struct config *config, struct span name)
{
    for (size_t i = 0; i < config->registries.count; i++)
        if (span_matches(span_from(config->registries.items[i].name), name))
            return &config->registries.items[i];
    return NULL;
}

/* Parses a list of URLs from registry_kinds.def. */
static struct urls urls_in(struct config *config, const char *list)
{
    static const struct type type = TYPE_ORIGINS_OR("auto");
    struct urls urls;
    const struct value_context context = {.type = &type, .arena = &config->arena};
    const char *error = read_origins(&context, arena_copy(&config->arena, list), &urls);
    ASSERT(!error);
    return urls;
}

static void gather_servers(struct config *config, struct registry *registry)
{
    ASSERT(registry->kind > KIND_AUTO && registry->kind < REGISTRY_KINDS);
    struct urls upstream = registry->config->upstream;
    struct urls files = registry->config->files;
    struct urls public = urls_in(config, public_servers[registry->kind].upstream);
    upstream = upstream.count ? upstream : public;
    if (files.count == 0 && url_same_origin(upstream.items, public.items))
        files = urls_in(config, public_servers[registry->kind].files);
    struct url *all = arena_allocate(&config->arena, (upstream.count + files.count) * sizeof *all);
    for (size_t i = 0; i < upstream.count + files.count; i++)
        all[i] = i < upstream.count ? upstream.items[i] : files.items[i - upstream.count];
    registry->servers = (struct urls){.count = upstream.count + files.count, .items = all};
    registry->mirror_count = upstream.count;
    struct buffer first = {0};
    url_write(&first, all);
    registry->upstream_hash = XXH3_64bits(first.data, first.length);
    buffer_free(&first);
}

static enum registry_kind_id kind_of(const struct registry_config *own)
{
    for (enum registry_kind_id kind = KIND_AUTO + 1;
         own->kind == KIND_AUTO && kind < REGISTRY_KINDS; kind++)
        if (strcasecmp(own->section.name, registry_kind_names[kind]) == 0)
            return kind;
    return own->kind;
}

static const char *list_of_kinds(struct config *config)
{
    const char *list = registry_kind_names[KIND_AUTO + 1];
    for (size_t kind = KIND_AUTO + 2; kind < REGISTRY_KINDS; kind++)
        list = arena_printf(&config->arena, "%s%s%s", list,
                            kind + 1 < REGISTRY_KINDS ? ", " : " or ", registry_kind_names[kind]);
    return list;
}

static bool is_valid_path_name(const char *name)
{
    static const char *const reserved[] = {"setup", "healthz", "metrics", "v2", "_"};
    for (size_t i = 0; i < sizeof reserved / sizeof *reserved; i++)
        if (strcmp(name, reserved[i]) == 0)
            return false;
    return strlen(name) < REGISTRY_NAME_SIZE &&
           !name[strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789-_")];
}

/* Returns an earlier registry with the same upstream, or NULL. A URL must belong to only one. */
static const struct registry *find_same_upstream(const struct config *config,
                                                 const struct registry *registry)
{
    const struct url *own = registry->servers.items;
    for (const struct registry *other = config->registries.items; other < registry; other++)
        if (url_same_origin(other->servers.items, own) &&
            span_equals(other->servers.items->path, own->path))
            return other;
    return NULL;
}

static bool add_registry(struct config *config, const struct registry_config *own)
{
    const struct section *section = &own->section;
    struct registry *registry = &config->registries.items[config->registries.count];
    char *name = arena_copy(&config->arena, section->name);
    for (char *at = name; *at; at++)
        *at = ascii_lower(*at);
    if (config->registries.count == REGISTRIES_MAX)
        return config_fail(config, section->place, "there are more than %d registries",
                           REGISTRIES_MAX);
    if (!is_valid_path_name(name))
        return config_fail(config, section->place,
                           "[registry %s] needs another name, since that is its path: up to 31 "
                           "letters, digits, '-' and '_', and not setup, healthz, metrics or v2",
                           excerpt_of(section->name).text);
    *registry = (struct registry){.config = own, .name = name, .kind = kind_of(own)};
    if (registry->kind == KIND_AUTO)
        return config_fail(config, section->place, "[registry %s] needs a kind: %s", section->name,
                           list_of_kinds(config));
    gather_servers(config, registry);
    if (find_same_upstream(config, registry))
        return config_fail(config, place_of(section, &own->upstream),
                           "[registry %s] has the same upstream as [registry %s]; give it its own",
                           section->name, find_same_upstream(config, registry)->name);
    config->registries.count++;
    return true;
}

/* Cache keys depend on a registry's servers, so the servers are part of both digests. */
static void add_to_digests(struct config *config, const struct registry *registry)
{
    struct buffer text = {0};
    buffer_printf(&text, "%s %u %zu", registry->name, registry->kind, registry->mirror_count);
    for (size_t i = 0; i < registry->servers.count; i++)
        url_write(&text, &registry->servers.items[i]);
    config->keys_digest = XXH3_64bits_withSeed(text.data, text.length, config->keys_digest);
    config->rules_digest = XXH3_64bits_withSeed(text.data, text.length, config->rules_digest);
    buffer_free(&text);
}

bool registries_check(struct config *config)
{
    config->registries.items =
        arena_allocate(&config->arena, REGISTRIES_MAX * sizeof(struct registry));
    for (const struct section *section = config->sections; section; section = section->next) {
        const void *whole = section;
        if (section->kind->id != SECTION_registry)
            continue;
        if (!add_registry(config, whole))
            return false;
        add_to_digests(config, &config->registries.items[config->registries.count - 1]);
    }
    return true;
}
