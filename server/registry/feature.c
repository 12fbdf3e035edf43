/* The registries' hooks, and the files that their sections name. See registry_request.h first. */
#include <errno.h>

#include "server/config/assets.h"
#include "server/config/cluster.h"
#include "server/config/settings.h"
#include "server/io/report.h"
#include "server/io/tls.h"
#include "server/master/shared_descriptors.h"
#include "server/registry/access_records.h"
#include "server/registry/auth/tokens.h"
#include "server/registry/bases.h"
#include "server/registry/client_setup.h"
#include "server/registry/edit.h"
#include "server/registry/figures.h"
#include "server/registry/freshness.h"
#include "server/registry/index_set.h"
#include "server/registry/keys.h"
#include "server/registry/locate.h"
#include "server/registry/partial_file.h"
#include "server/registry/relay_source.h"
#include "server/registry/source.h"
#include "shm/text/units.h"

static bool load_login(struct config *config, struct registry *registry)
{
    const struct registry_config *section_config = registry->config;
    struct span secret = section_config->login_file ? login_read(config, &section_config->section,
                                                                 &section_config->login_file)
                                                    : SPAN("");
    if (secret.length == 0)
        return secret.data != NULL;
    if (strpbrk(secret.data, "\r\n") || strlen(secret.data) < secret.length)
        return config_fail(config, place_of(&section_config->section, &section_config->login_file),
                           "%s must hold one line: USER:PASSWORD, or a token",
                           section_config->login_file);
    registry->authorization =
        span_contains(secret, ':')
            ? arena_printf(&config->arena, "Authorization: %s\r\n",
                           basic_authorization(&config->arena, secret.data))
            : arena_printf(&config->arena, "Authorization: Bearer %s\r\n", secret.data);
    return true;
}

static bool load_certificate(struct config *config, const struct registry *registry)
{
    const struct registry_config *section_config = registry->config;
    if (!section_config->certificate)
        return true;
    struct ssl_ctx_st *tls =
        arena_own(&config->arena,
                  tls_server_context(section_config->certificate, section_config->certificate),
                  tls_free_context);
    for (size_t i = 0; i < config->listeners.count; i++)
        if (config->listeners.items[i].registry == registry)
            config->listeners.items[i].tls = tls;
    return tls ||
           config_fail(config, place_of(&section_config->section, &section_config->certificate),
                       "cannot use %s as a certificate and its key: %s",
                       section_config->certificate, tls_last_error());
}

static void load(struct config *config)
{
    kinds_compile();
    keys_load_rules(config);
    for (size_t i = 0; i < config->registries.count; i++)
        if (!load_login(config, &config->registries.items[i]) ||
            !load_certificate(config, &config->registries.items[i]))
            return;
    if (!records_map() || !tokens_map() || !bases_map())
        config_fail(config, config->path, "cannot map memory for the registries: %s",
                    strerror(errno));
    if (!config_has_disk(config))
        config_remark(config,
                      "warning: without [cache] disk, registries keep no large files (over %s), "
                      "and nothing past a reboot",
                      format_size(config_max_object(config)).text);
}

/* A reload may bring the first registry. */
static void apply(void)
{
    static bool has_restored;
    figures_assign();
    if (has_restored || proxy.config->registries.count == 0)
        return;
    has_restored = true;
    int file = records_restore(proxy.config);
    if (file >= 0)
        shared_descriptors_add(&file, 1);
    else
        report("warning: cannot keep the registries' digests in %s: %s; a restart will forget them",
               config_has_disk(proxy.config) ? proxy.config->cache.disk : "/dev/shm",
               strerror(errno));
}

static void looked_up(struct request *request, struct lookup *lookup)
{
    separate_fetches_by_login(request, lookup);
    if (is_for_stored_path(registry_request(request)))
        partial_file_look_up_own(request, lookup);
}

/* The table of tokens is left out, since few of its pages are ever touched. */
static uint64_t shared_memory(void)
{
    return records_size();
}

static struct upstream_request *open_source(struct upstream_params *params)
{
    const struct registry_request *state = registry_request(params->request);
    if (!state || params->request->upgrades)
        return NULL;
    return is_for_stored_path(state) ? registry_source_open(params) : relay_source_open(params);
}

static void store(const struct request *request, enum validity validity, struct new_object *object)
{
    const struct registry_request *state = registry_request(request);
    if (is_for_stored_path(state))
        owner_assign(request, object);
    else if (state)
        record_ordinary_copy(request);
}

static void end(const struct reply *reply)
{
    if (is_for_stored_path(registry_request(reply->request)))
        index_set_record_use(reply->request);
    figures_count(reply);
}

struct feature registry_feature = {
    .locate = locate_request,
    .check_freshness = check_freshness,
    .looked_up = looked_up,
    .open_source = open_source,
    .store = store,
    .skips_invalidation = is_exempt_from_invalidation,
    .find_derived = find_rewritten_body,
    .edit_reply = edit_reply,
    .end = end,
    .count_mirrored = figures_count_bytes,
    .add_setup = client_setup_add,
    .load = load,
    .shared_memory = shared_memory,
    .apply = apply,
};
