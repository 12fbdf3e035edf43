/*
 * The configuration: cachectl.conf and the -o overrides, parsed and checked.
 *
 * settings.def defines each setting once. The structs below, the table in settings.c and the
 * defaults all come from it. types.h maps each setting's type to a C type (values.h) and a reader
 * (scalars.c, lists.c, patterns.c).
 *
 * config_load() gives every section its defaults, and then assigns the file's values (file.c) and
 * the overrides through settings.h. It next checks the sections against each other and derives what
 * the server needs: sites, rules (rules.c), the cluster (cluster.c), registries (registries.c),
 * inspected hosts (inspect.c) and listeners (listeners.c). It stops at the first error.
 *
 * assets.h then loads the files that the settings name: certificates, passwords (users.c), and
 * block and allow lists (domains.c, which reads each line with list_forms.c).
 *
 * The configuration's arena owns everything, so a reload builds a new configuration and frees the
 * old one whole.
 */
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

enum finish {
    FINISH_AUTO,
    FINISH_ALWAYS,
    FINISH_NEVER,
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

/* The text that a setting was given, and where. */
struct written_value {
    const char *text;   /* NULL where the default holds */
    const char *place;  /* for messages, such as "cachectl.conf:12" */
    const char *loaded; /* the text that a reload would restore after `cachectl set`; or NULL */
    bool is_override;   /* the value came from -o */
};

/* The first member of each section's struct, so that a pointer to one converts to the other. */
struct section {
    const struct section_kind *kind;
    const char *name; /* "shop" in [site shop]; empty if the kind takes no name */
    const char *place;
    struct section *next;
    struct written_value written[SECTION_KEYS_MAX]; /* in the order of `kind->settings` */
};

/* Defines struct server_config, struct cache_config and so on, with a member for each setting. */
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
    uint32_t scope; /* keeps the site's objects apart from others with the same URL; never 0 */
};

/* Registries have a scope of their own, apart from the forward proxy's scope 0. */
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

/* A [registry] section, with its "auto" values resolved. */
struct registry {
    const struct registry_config *config;
    const char *name; /* in lower case */
    enum registry_kind_id kind;
    struct urls servers;       /* the upstream, its mirrors, and then those of `files` */
    size_t mirror_count;       /* how many of `servers` are the upstream and its mirrors */
    uint64_t upstream_hash;    /* of the first upstream's URL, which no other section has */
    const char *authorization; /* a field line with the gateway's own login, or NULL */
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
    bool has_paths; /* some site here has a path prefix */
    const struct registry *registry;
    struct authority destination; /* of a relay */
    struct ssl_ctx_st *tls;       /* set if the listener has TLS and no sites */
    bool is_tls_optional;
    bool forbids_http2;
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
    struct words inspected; /* host patterns in lower case; addresses have no brackets */
    LIST_OF(registries, struct registry) registries;
    /* Set by a feature that has rules of its own. Like rules_apply(), the function may rewrite
     * `key`. It returns NULL if none of the feature's rules applies. */
    const struct rule_config *(*built_in_rule)(const struct config *config, struct buffer *key);
    struct rule_config no_rule; /* the defaults, for a URL that no rule matches */
    uint64_t rules_digest; /* a hash of the rules, the registries and, once loaded, the lists */
    uint64_t keys_digest;  /* a hash of all that rewrites cache keys; 0 if nothing does */
    struct assets *assets;
    void *feature_states[FEATURES_MAX]; /* what each feature has loaded for this configuration */

    const char *path;         /* NULL if there is no file */
    const char *folder;       /* where relative paths start; empty or ending in '/' */
    struct section *sections; /* a list of all sections; those without names come first */
    size_t named_count;
    struct arena arena;
    const char *error;   /* NULL, or a message with the place, the cause and the fix */
    const char *remarks; /* warnings and notices for the operator, a line each; or NULL */
};

struct config_source {
    const char *path; /* NULL for the defaults alone */
    size_t override_count;
    const char *const *overrides; /* each SECTION.KEY=VALUE */
};

/* Always returns a configuration, which the caller frees. If its `error` is set, it is
 * incomplete. */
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

/* These return a setting's effective value, with "auto" resolved. */
uint32_t config_workers(const struct config *config);
uint64_t config_max_object(const struct config *config);
uint64_t config_disk_index(const struct config *config);
