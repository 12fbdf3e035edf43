/*
 * How a feature reaches the core. It fills in the hooks that it needs, and has a line in
 * features.c. Hooks are called in the order of those lines, and only while the configuration uses
 * the feature.
 */
#pragma once

#include "server/request/reply.h"
#include "server/request/source.h"

struct new_object;
struct error;
struct freshness;
struct lookup;
struct setup;

enum admission {
    ADMISSION_GRANTED,
    ADMISSION_PENDING, /* the feature will run the downstream's task, and be asked again */
    ADMISSION_REFUSED,
    ADMISSION_TUNNEL, /* it has sent a head, and set `reply->tunnel` */
};

/* A process of the feature's own, which the master keeps running. */
struct helper {
    uint32_t role; /* see shm/stats/slot.h */
    const char *title;
    /* Returns an exit status. The cache is attached. SIGTERM is blocked, and must end it. */
    int (*run)(void);
    int64_t blocks_ms;    /* how much longer than a worker it may go without a heartbeat */
    bool outlasts_reload; /* otherwise each reload replaces it */
    bool stops_first;     /* otherwise it stops once the workers have */
};

struct feature {
    unsigned slot; /* its place in `slots` of a request and of a configuration; the core sets it */

    /* In a worker, in the order in which a request meets them. */

    /* Before its target is read: may refuse it, or change its caller. */
    bool (*identify)(struct request *request, struct failure *failure);
    /* Once it has its key and rule: may refuse it, or reroute it. */
    bool (*locate)(struct request *request, struct failure *failure);
    /* After the access rules: may have it wait, refuse it, or take its connection over. */
    enum admission (*admit)(struct reply *reply, struct failure *failure);
    /* For how much longer may this entry, which has a note, be used whatever its lifetime? */
    int64_t (*vouch_ms)(const struct request *request, const struct entry *entry);
    /* May change how fresh an entry is for this request, or keep it from it by a doubt. */
    void (*judge)(const struct request *request, const struct entry *entry,
                  struct freshness *freshness);
    /* After each lookup: may change which fetch a miss shares. */
    void (*looked_up)(struct request *request, struct lookup *lookup);
    /* Opens a call, or leaves that to the next source, perhaps with the order changed. */
    struct upstream_request *(*open_source)(struct request_params *params);
    /* May add to an object that is about to be stored or renewed. */
    void (*store)(const struct request *request, enum validity validity, struct new_object *object);
    /* After a write: is what is stored for `url` to be kept? `reply` is NULL if none came. */
    bool (*outlasts_write)(const struct request *request, const struct head *reply,
                           const struct url *url);
    /* Before a head is framed: may write it anew, and set a filter for its body. */
    void (*edit_reply)(struct reply *reply, struct reply_head *head);
    /* May add fields to any head but a tunnel's. */
    void (*finish_head)(const struct reply *reply, struct buffer *head);
    /* Its client has gone, though a fetch may go on. */
    void (*end)(const struct reply *reply);
    /* Adds what a client must do to use it. `base` is the proxy's URL, as that client reaches it.
     */
    void (*add_setup)(const struct url *base, struct setup *setup);

    /* In the master. `open`, `apply` and `close` are called whether it is in use or not. */
    void (*load)(struct config *config); /* its files; a failure sets `config->error` */
    bool (*preflight)(const struct config *config, struct error *failure); /* would `open` work? */
    bool (*open)(struct error *failure); /* once, with the segment attached */
    void (*apply)(void);    /* a configuration is in force, and its processes are about to start */
    bool (*is_ready)(void); /* the first workers wait a moment for that */
    void (*close)(void);    /* once all children have gone */
    struct helper helper;
};

struct feature_line {
    const char *name;
    struct feature *feature; /* NULL if the build has left it out */
    bool (*is_used)(const struct config *config);
    const char *setting; /* that asks for it */
};

extern const struct feature_line feature_table[];            /* ends with a line of zeros */
extern struct feature *features_built[], *features_in_use[]; /* each ends with NULL */

#define FOR_EACH_IN(list, each, hook)                                                              \
    for (struct feature *const *each##_at = (list), *each; (each = *each##_at); each##_at++)       \
        if (each->hook)
#define FOR_EACH_HOOK(each, hook) FOR_EACH_IN (features_in_use, each, hook)

/* As config_load(), and reads the files that the configuration names. */
struct config *features_load_config(const struct config_source *source);

/* Sets `features_in_use`. */
void features_choose(const struct config *config);

/* The feature's slot in a request, which starts as `size` zeros and is freed with the request. */
void *feature_state(const struct feature *feature, struct request *request, size_t size);
