/* cachectl.conf, read and checked. */
#pragma once

#include "server/config/types.h"
#include "shm/object/entry.h"

enum {
    WORKERS_MAX = 120,
    SECTION_KEYS_MAX = 40,
    NAMED_SECTIONS_MAX = 4096,
    FEATURES_MAX = 4,
};

enum io_choice {
    IO_AUTO,
    IO_URING,
    IO_EPOLL
};

enum log_format {
    LOG_SQUID,
    LOG_COMBINED,
    LOG_JSON
};
enum forwarded {
    FORWARDED_AUTO,
    FORWARDED_OFF,
    FORWARDED_X,
    FORWARDED_STANDARD,
    FORWARDED_BOTH
};
enum origin_http2 {
    HTTP2_OFFERED,
    HTTP2_KNOWN,
    HTTP2_NEVER,
};

enum host_choice {
    HOST_AUTO,
    HOST_OF_CLIENT,
    HOST_OF_ORIGIN
};

enum consistency {
    CONSISTENCY_HTTP,
    CONSISTENCY_POLL,
    CONSISTENCY_TTL,
    CONSISTENCY_LEASE,
    CONSISTENCY_INVALIDATE,
    CONSISTENCY_PUSH,
};

/* A value as it was written, and where. */
struct written {
    const char *text; /* NULL where the default holds */
    const char *place;
    const char *loaded; /* what a reload would bring back, where `cachectl set` has changed that */
    bool is_override;   /* -o has given it */
};

/* What every section begins with. */
struct section {
    const struct section_kind *kind;
    const char *name; /* of a site, say; otherwise empty */
    const char *place;
    struct section *next;
    struct written written[SECTION_KEYS_MAX];
};

#define SECTION(kind, naming)                                                                      \
    struct kind##_config {                                                                         \
        struct section section;
#define SETTING(section, key, type, ...) HOLDER_##type key;
#define END_SECTION(kind)                                                                          \
    }                                                                                              \
    ;
#include "server/config/settings.def"
#undef SECTION
#undef SETTING
#undef END_SECTION

struct site {
    const struct site_config *config;
    uint32_t scope; /* keeps its objects apart from others of the same URL; never 0 */
};

/* What registries store is kept apart from the rest of the forward proxy's. */
enum {
    SCOPE_REGISTRIES = SCOPE_FORWARD_MAX
};

static inline bool scope_is_forward(uint32_t scope)
{
    return scope == 0 || scope == SCOPE_REGISTRIES;
}

enum registry_kind_id {
    KIND_AUTO,
#define REGISTRY_KIND(name, upstream, files) KIND_##name,
#include "server/config/registry_kinds.def"
#undef REGISTRY_KIND
    REGISTRY_KINDS
};

/* With "auto" worked out. */
struct registry {
    const struct registry_config *config;
    const char *name; /* in lower case */
    enum registry_kind_id kind;
    struct urls servers;       /* the upstream, its mirrors, and then those of `files` */
    size_t mirror_count;       /* with the upstream */
    uint64_t upstream_hash;    /* of the first upstream's URL, which no other section has */
    const char *authorization; /* a line with the gateway's own login, or NULL */
};

enum service {
    SERVICE_FORWARD,
    SERVICE_INTERCEPT,
    SERVICE_INTERCEPT_TLS,
    SERVICE_SITES,
    SERVICE_TLS_SITES,
    SERVICE_REGISTRY,
    SERVICE_RELAY, /* a [forward] */
    SERVICE_METRICS,
    SERVICE_PEERS,
};

/* An address to listen on, and what is served there. */
struct listener {
    struct endpoint endpoint;
    enum service service;
    size_t site_count;
    const struct site **sites;
    bool has_paths; /* its sites are told apart by path */
    const struct registry *registry;
    struct authority destination; /* of a relay */
    struct ssl_ctx_st *tls;       /* if it has TLS and no sites */
    bool is_tls_optional;
    bool bars_http2;
};

struct config {
    struct server_config server;
    struct cache_config cache;
    struct access_config access;
    struct inspect_config inspect;
    struct cluster_config cluster;
    struct leases_config leases;
    LIST_OF(topics, const struct topic_config *) topics;
    LIST_OF(sites, struct site) sites;
    LIST_OF(listeners, struct listener) listeners;
    LIST_OF(rules, const struct rule_config *) rules;
    struct words inspected; /* the hosts, in lower case, and an address without brackets */
    LIST_OF(registries, struct registry) registries;
    /* Set by a feature that has rules of its own. It is as rules_apply(), and may return NULL. */
    const struct rule_config *(*built_in_rule)(const struct config *config, struct buffer *key);
    struct rule_config no_rule;
    uint64_t rules_digest; /* of all the rules, and once the assets are loaded, of the lists */
    uint64_t keys_digest;  /* of what decides a URL's key; 0 if no rule has one */
    struct assets *assets;
    void *slots[FEATURES_MAX]; /* what each feature has loaded */

    const char *path; /* NULL if there is no file */
    const char *folder;
    struct section *sections; /* all of them, in order */
    size_t named_count;
    struct arena arena;
    const char *error;   /* names the place, the cause and the mend */
    const char *remarks; /* whole lines for the operator, or NULL */
};

struct config_source {
    const char *path; /* NULL for the defaults alone */
    size_t override_count;
    const char *const *overrides; /* each SECTION.KEY=VALUE */
};

/* Returns a configuration to free, whether or not its `error` is set. */
struct config *config_load(const struct config_source *source);
void config_free(struct config *config);

static inline bool rule_asks_for_leases(const struct rule_config *rule)
{
    return rule->consistency >= CONSISTENCY_LEASE;
}

static inline bool config_is_clustered(const struct config *config)
{
    return config->cluster.redis.host != NULL;
}

static inline bool config_has_disk(const struct config *config)
{
    return config->cache.disk != NULL;
}

static inline bool config_has_registries(const struct config *config)
{
    return config->registries.count > 0;
}

bool config_holds_leases(const struct config *config);
bool config_grants_leases(const struct config *config);

static inline bool config_uses_leases(const struct config *config)
{
    return config_holds_leases(config) || config_grants_leases(config);
}

/* With "auto" worked out. */
uint32_t config_workers(const struct config *config);
uint64_t config_max_object(const struct config *config);
uint64_t config_disk_index(const struct config *config);
