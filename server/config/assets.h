/* Assets are the lists, passwords and certificates in the files that a configuration names. The
 * master reads them all, since it has the privileges, and the workers inherit them. */
#pragma once

#include "server/config/domains.h"
#include "server/config/users.h"
#include "server/io/tls.h"
#include "shm/base/assertion.h"

struct site_assets {
    struct ssl_ctx_st *certificate;
    int64_t *origin_down_until_ms; /* for each origin; every worker keeps its own copy */
    size_t next_origin;            /* the round-robin counter over the origins */
};

/* The certificates that inspection presents to clients. The master has them signed, and renews
 * them. */
struct certificates {
    struct ssl_ctx_st **of_hosts; /* in the order of `inspected`; NULL while nothing is inspected */
    size_t count;
    char *authority; /* the signing authority's certificate, as PEM */
    int64_t signed_at, ends_at, authority_ends_at;
};

struct assets {
    const struct domains *blocklist, *allowlist;
    const struct users *users;
    struct ssl_ctx_st *trust; /* use assets_trust(), since the system's is loaded on demand */
    const char *parent_authorization;
    struct site_assets *sites;
    struct certificates certificates;
    uint64_t rules_digest; /* a hash of all the settings that limit where a redirect may lead */
};

/* Like config_load(), but also loads `assets`. */
struct config *assets_load_config(const struct config_source *source);

void certificates_free(void *certificates);
/* Returns the value of an Authorization field for `credentials`, which are "user:password". */
const char *basic_authorization(struct arena *arena, const char *credentials);
/* Returns the TLS context that verifies servers, against ca_file or else the system's
 * authorities. */
struct ssl_ctx_st *assets_trust(struct assets *assets);

/* `site` must be one of the sites of `config`. */
static inline struct site_assets *assets_of_site(const struct config *config,
                                                 const struct site *site)
{
    size_t index = (size_t)(site - config->sites.items);
    ASSERT(index < config->sites.count);
    return &config->assets->sites[index];
}
