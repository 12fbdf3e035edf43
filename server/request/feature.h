/*
 * How a feature reaches the core. A feature fills in the hooks that it needs, and has a line in
 * features.c. Hooks are called in the order of those lines, and, except as noted below, only while
 * the configuration uses the feature.
 */
#pragma once

#include "server/request/reply.h"
#include "server/request/source.h"

struct error;
struct freshness;
struct lookup;
struct new_object;
struct setup;
struct usage;

enum admission {
    ADMISSION_GRANTED,
    ADMISSION_PENDING, /* the feature will run the downstream's task, and is then asked again */
    ADMISSION_REFUSED,
    ADMISSION_TUNNEL, /* the feature has sent a head, and has set `reply->tunnel` */
};

/* A process that belongs to a feature, and that the master keeps running. */
struct helper {
    uint32_t role; /* an enum helper_role */
    const char *title;
    /* Runs with the cache attached and SIGTERM blocked, and must return an exit status once that
     * signal comes. */
    int (*run)(void);
    int64_t blocks_ms;    /* how much longer than a worker the helper may go without a heartbeat */
    bool outlasts_reload; /* otherwise each reload replaces the helper */
    bool stops_first;     /* otherwise the helper is stopped after the workers have gone */
};

struct feature {
    unsigned index; /* the core sets this: the feature's index in a request's or config's
                       `feature_states` */

    /* These hooks run in a worker, and are listed in the order in which a request meets them. */

    /* Runs before the target is parsed. May refuse the request, or replace `request->client`. */
    bool (*identify)(struct request *request, struct failure *failure);
    /* Runs once the request has its key and rule. May refuse or reroute the request. */
    bool (*locate)(struct request *request, struct failure *failure);
    /* Runs after the access rules. May delay or refuse the request, or take over its connection. */
    enum admission (*admit)(struct reply *reply, struct failure *failure);
    /* May lengthen or shorten the freshness of `entry` for this request, or force a
     * revalidation. */
    void (*check_freshness)(const struct request *request, const struct entry *entry,
                            struct freshness *freshness);
    /* Runs after a lookup, before the cache lock is tried. May change the key of that lock, and so
     * which requests share a fetch, or name an entry whose gap is to be filled. */
    void (*looked_up)(struct request *request, struct lookup *lookup);
    /* Opens an upstream request, or returns NULL to leave that to the next source. In that case it
     * may have changed `params`. */
    struct upstream_request *(*open_source)(struct upstream_params *params);
    /* Does another cache have an object of SCOPE_REGISTRIES under `key`? The answer may be a few
     * seconds old. Only a feature that sets this hook serves `asks_only_peers`. */
    bool (*is_stored_elsewhere)(struct span key);
    /* May add to an object that is about to be stored or renewed. */
    void (*store)(const struct request *request, enum validity validity, struct new_object *object);
    /* Runs after an unsafe request. Returns true to keep what is stored for `url`, which would
     * otherwise be invalidated. `reply` is NULL if none came. */
    bool (*skips_invalidation)(const struct request *request, const struct head *reply,
                               const struct url *url);
    /* Runs before a stored reply is sent. May return a whole derived object, pinned, whose body is
     * sent in place of that of `original`. `edit_reply` must then fit the head to that body. */
    struct entry *(*find_derived)(struct request *request, const struct entry *original);
    /* Runs before any head but a tunnel's is sent. May add fields to the head, write it anew, or
     * set a filter for the body. */
    void (*edit_reply)(struct reply *reply, struct reply_head *head);
    /* Runs when the exchange ends. The request's fetch may go on after that. */
    void (*end)(const struct reply *reply);
    /* Gets each addition to the savings of a request that has a `mirror_name`. */
    void (*count_mirrored)(const char *mirror_name, const struct usage *usage);

    /* These hooks run in the master. `open`, `apply` and `close` run even if the feature is not in
     * use. */

    /* Reads the files that the feature's settings name. A failure sets `config->error`. */
    void (*load)(struct config *config);
    /* Finds out whether `open` would work, without creating anything. */
    bool (*preflight)(const struct config *config, struct error *failure);
    /* Returns about how many bytes of shared memory the feature uses outside /dev/shm. */
    uint64_t (*shared_memory)(void);
    bool (*open)(struct error *failure); /* runs once, with the segment attached */
    void (*apply)(void);    /* runs for each configuration, before its processes start */
    bool (*is_ready)(void); /* the first workers wait a moment for this to be true */
    void (*close)(void);    /* runs once all children have gone */

    /* Adds the instructions that make a client use the feature, in the master or in a worker.
     * `base` is the proxy's URL as that client reaches it. */
    void (*add_setup)(const struct url *base, struct setup *setup);

    struct helper helper;
};

/* A line of the table in features.c. */
struct feature_line {
    const char *name;
    struct feature *feature; /* NULL if the build has left the feature out */
    bool (*is_used)(const struct config *config);
    const char *setting; /* the setting that turns the feature on, for messages */
};

extern const struct feature_line feature_table[];            /* ends with a line of zeros */
extern struct feature *features_built[], *features_in_use[]; /* each ends with NULL */

/* Runs the next statement for `each` feature of `list` that has set `hook`. */
#define FOR_EACH_IN(list, each, hook)                                                              \
    for (struct feature *const *each##_at = (list), *each; (each = *each##_at); each##_at++)       \
        if (each->hook)
#define FOR_EACH_HOOK(each, hook) FOR_EACH_IN (features_in_use, each, hook)

/* Does what config_load() does, and reads the files that the configuration names. */
struct config *features_load_config(const struct config_source *source);

/* Sets `features_in_use` to the features that `config` turns on. */
void features_choose(const struct config *config);

/* Returns the feature's own state for a request. The state starts as `size` zeros, and is freed
 * with the request. */
void *feature_state(const struct feature *feature, struct request *request, size_t size);
