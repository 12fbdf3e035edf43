/* Loads the files that a configuration names. */
#include "server/config/assets.h"

#include <inttypes.h>
#include <openssl/evp.h>
#include <stdio.h>
#include <xxhash.h>

#include "server/config/host_lists.h"
#include "server/config/settings.h"
#include "server/io/memory.h"

static bool load_lists(struct config *config, struct assets *assets)
{
    const struct access_config *access = &config->access;
    const struct section *section = &access->section;
    return host_lists_load(config) &&
           (!access->blocklist || (assets->blocklist = domains_load(config, &access->blocklist))) &&
           (!access->allowlist || (assets->allowlist = domains_load(config, &access->allowlist))) &&
           (!access->users ||
            (assets->users = users_load(config, access->users, place_of(section, &access->users))));
}

static bool load_trust(struct config *config, struct assets *assets)
{
    const struct server_config *server = &config->server;
    if (!server->ca_file)
        return true;
    assets->trust =
        arena_own(&config->arena, tls_client_context(server->ca_file), tls_free_context);
    return assets->trust || config_fail(config, place_of(&server->section, &server->ca_file),
                                        "cannot use %s: %s", server->ca_file, tls_last_error());
}

static bool load_site(struct config *config, const struct site_config *site,
                      struct site_assets *assets)
{
    assets->origin_down_until_ms =
        arena_allocate(&config->arena, site->origin.count * sizeof(int64_t));
    if (!site->certificate)
        return true;
    const char *key = site->key ? site->key : site->certificate;
    assets->certificate =
        arena_own(&config->arena, tls_server_context(site->certificate, key), tls_free_context);
    return assets->certificate || config_fail(config, place_of(&site->section, &site->certificate),
                                              "cannot use the certificate %s with the key %s: %s",
                                              site->certificate, key, tls_last_error());
}

static uint64_t digest_file(uint64_t digest, const char *path)
{
    char block[64 * 1024];
    FILE *file = path ? fopen(path, "rbe") : NULL;
    for (size_t length; file && (length = fread(block, 1, sizeof block, file)) > 0;)
        digest = XXH3_64bits_withSeed(block, length, digest);
    if (file)
        fclose(file);
    return digest + 1;
}

/* Hashes the allowed ports, the blocking rules and both host lists. The result is never 0. */
static uint64_t digest_redirect_limits(const struct config *config)
{
    const struct access_config *access = &config->access;
    struct buffer text = {0};
    for (size_t i = 0; i < access->ports.count; i++)
        buffer_printf(&text, "%u-%u ", access->ports.items[i].first, access->ports.items[i].last);
    /* A rule that does not block still keeps its URLs from later rules, so every rule up to the
     * last blocking one counts. */
    size_t length = text.length;
    for (size_t i = 0; i < config->rules.count; i++) {
        const struct rule_config *rule = config->rules.items[i];
        buffer_printf(&text, "%d %s\n", rule->block, text_of(&rule->section, &rule->match));
        if (rule->lists.count > 0)
            buffer_printf(&text, "%" PRIx64 "\n", list_conditions_digest(&rule->lists, 0));
        length = rule->block ? text.length : length;
    }
    uint64_t digest = XXH3_64bits(text.data, length);
    buffer_free(&text);
    return digest_file(digest_file(digest, access->blocklist), access->allowlist) | 1;
}

const char *basic_authorization(struct arena *arena, const char *credentials)
{
    size_t length = strlen(credentials);
    const void *plain = credentials;
    void *encoded = arena_allocate(arena, 2 * length + 4);
    EVP_EncodeBlock(encoded, plain, (int)length);
    return arena_printf(arena, "Basic %s", (const char *)encoded);
}

void certificates_free(void *certificates)
{
    struct certificates *own = certificates;
    for (size_t i = 0; i < own->count; i++)
        tls_free_context(own->of_hosts[i]);
    free(own->of_hosts);
    free(own->authority);
    *own = (struct certificates){0};
}

struct config *assets_load_config(const struct config_source *source)
{
    struct config *config = config_load(source);
    struct assets *assets = config->assets = arena_allocate(&config->arena, sizeof *assets);
    arena_own(&config->arena, &assets->certificates, certificates_free);
    if (config->error || !load_lists(config, assets) || !load_trust(config, assets))
        return config;
    assets->rules_digest = digest_redirect_limits(config);
    config->rules_digest += assets->rules_digest;
    if (config->server.parent.credentials)
        assets->parent_authorization =
            basic_authorization(&config->arena, config->server.parent.credentials);
    assets->sites = arena_allocate(&config->arena, config->sites.count * sizeof *assets->sites);
    for (size_t i = 0; i < config->sites.count; i++)
        if (!load_site(config, config->sites.items[i].config, &assets->sites[i]))
            break;
    return config;
}

struct ssl_ctx_st *assets_trust(struct assets *assets)
{
    if (!assets->trust)
        assets->trust = must_have(tls_client_context(NULL));
    return assets->trust;
}
