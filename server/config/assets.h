/* What is read from the files that a configuration names. The master reads it all, while it still
 * has the right to, and the workers inherit it. */
#pragma once

#include "server/config/domains.h"
#include "server/config/users.h"
#include "server/io/tls.h"
#include "shm/base/assertion.h"

struct site_assets {
    struct ssl_ctx_st *certificate;
    int64_t *origin_down_until_ms; /* each worker's own opinion */
    size_t turn;
};

/* What inspection shows to clients. The master has it signed, and renews it. */
struct certificates {
    struct ssl_ctx_st **of_hosts; /* in the order of `inspected`; NULL while nothing is inspected */
    size_t count;
    char *authority; /* its certificate, as PEM */
    int64_t signed_at, ends_at, authority_ends_at;
};

struct assets {
    const struct domains *blocklist, *allowlist;
    const struct users *users;
    struct ssl_ctx_st *trust; /* NULL until it is needed, if it is the system's */
    const char *parent_authorization;
    struct site_assets *sites;
    struct certificates certificates;
    uint64_t rules_digest; /* of all that limits where a redirect may lead */
};

/* As config_load(), with `assets` set. */
struct config *assets_load_config(const struct config_source *source);

void certificates_free(void *certificates);
/* The value of the field, for "user:password". */
const char *basic_authorization(struct arena *arena, const char *credentials);
/* Whom servers are trusted by. */
struct ssl_ctx_st *assets_trust(struct assets *assets);

static inline struct site_assets *assets_of_site(const struct config *config,
                                                 const struct site *site)
{
    size_t index = (size_t)(site - config->sites.items);
    ASSERT(index < config->sites.count);
    return &config->assets->sites[index];
}
