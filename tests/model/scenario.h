/* What a seed stands for: a configuration, some resources, and a history. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

enum {
    NODES = 3,
    RESOURCES = 6,
    HOSTS = 3, /* a host, its mirror, and for a site the first with a trailing dot */
    USERS = 3, /* 0 is anonymous */
    CLIENTS = 4,
    ROUNDS_MAX = 160,
    /* Two resources are alike in every scenario. */
    PLAIN_FILE = 0, /* as a file server has it */
    BARE_FILE = 1,  /* whose versions no header tells apart */
    MAX_OBJECT = 256 * 1024,
    OBJECT_SIZE_MAX = 4 * MAX_OBJECT,
};

enum topology {
    TOPOLOGY_ALONE,
    TOPOLOGY_CLUSTER,
    TOPOLOGY_LEASES, /* node 0 grants, and node 1 holds */
};

struct setup {
    enum topology topology;
    unsigned nodes, workers;
    bool disk, epoll, site, cookies;
    bool inspected; /* clients come through tunnels, and origins speak TLS */
    bool registry;  /* the origins are an upstream and its mirror, and all they have is an index */
    bool http2;     /* most clients speak it, and so does the origin of a site */
    const char *consistency; /* of the holder */
    bool short_terms;        /* so that leases run out, and are renewed */
    bool for_hits;           /* so that large newcomers wait */
};

enum validator {
    VALIDATOR_STRONG,
    VALIDATOR_WEAK,
    VALIDATOR_DATE,
    VALIDATOR_NONE,
};

enum caching {
    CACHING_FRESH,
    CACHING_NO_CACHE,
    CACHING_EXPIRED,
    CACHING_STALE_WHILE_REVALIDATE,
    CACHING_PRIVATE,
    CACHING_SOMETIMES_PRIVATE, /* in its even versions */
};

enum redirect {
    REDIRECT_NONE,
    REDIRECT_TEMPORARY,
    REDIRECT_PERMANENT,
    REDIRECT_PRIVATE, /* to a public file of the user's own */
};

struct resource {
    size_t sizes[2]; /* of its even and its odd versions */
    enum validator validator;
    enum caching caching;
    enum redirect redirect;
    bool chunked, serves_ranges, varies;
};

enum lifetime_rule {
    RULE_NONE,
    RULE_LONG_TTL,
    RULE_ZERO_TTL,
    RULE_REVALIDATE,
    RULE_BYPASS,
    RULE_BLOCK,
};

struct rules {
    enum lifetime_rule lifetime;
    bool share_private, key, follow, stop_downloads, block_target;
};

enum action {
    ACTION_GET,
    ACTION_HEAD,
    ACTION_RANGE,
    ACTION_TWO_RANGES,
    ACTION_CONDITIONAL,
    ACTION_NO_CACHE,
    ACTION_HEAD_NO_CACHE,
    ACTION_LEAVE, /* after the head */
    ACTION_CHANGE,
    ACTION_WRITE,
    ACTION_PURGE_METHOD,
    ACTION_PURGE_URL,
    ACTION_PURGE_PREFIX,
    ACTION_PURGE_HOST,
    ACTION_PURGE_TAG,
    ACTION_PURGE_ALL,
    ACTIONS,
};

struct step {
    enum action action;
    unsigned node, resource, host, user, variant;
    size_t first, length; /* of a range */
    unsigned delay_us;
};

enum event {
    EVENT_NONE,
    EVENT_RELOAD,
    EVENT_RESTART,
    EVENT_KILL,
    EVENT_REBOOT,
    EVENT_POWER_CUT,
    EVENT_KILL_CHILD,
    EVENT_OFFLINE, /* or online again */
    EVENT_DAMAGE,
    EVENT_DISK_FAILURE, /* or its end */
    EVENT_PAUSE,        /* until downloads have ended */
    EVENT_ABSENCE,      /* of a node, or its return */
    EVENT_SNAPSHOT,
    EVENT_REDIS_STOP,
    EVENT_REDIS_RESTART,
    EVENT_WAIT, /* for purges to reach every node */
    EVENTS,
};

enum health {
    ORIGIN_WELL,
    ORIGIN_SLOW,
    ORIGIN_CUTS,
    ORIGIN_FAILS,
    ORIGIN_THROTTLES,
    ORIGIN_RESETS,
};

/* Its steps and its event run side by side, and all have ended before the next round. */
struct round {
    size_t step_count;
    struct step steps[CLIENTS];
    enum event event;
    unsigned node, choice; /* for the event */
    struct rules rules;    /* of a reload */
    enum health health;
};

struct scenario {
    uint64_t seed;
    struct setup setup;
    struct resource resources[RESOURCES];
    struct rules rules;
    size_t round_count;
    struct round rounds[ROUNDS_MAX];
};

void scenario_make(struct scenario *scenario, uint64_t seed);
void scenario_print(const struct scenario *scenario, FILE *out);
const char *step_describe(const struct step *step);

/* In a cluster, it may lose a purge of the last moment that the disk has no record of. */
static inline bool setup_allows_power_cut(const struct setup *setup)
{
    return setup->topology != TOPOLOGY_CLUSTER || !setup->disk;
}

/* A further server then stands before the origin, so that sites can reach that in HTTP/2. */
static inline bool setup_has_translator(const struct setup *setup)
{
    return setup->http2 && setup->site && setup->topology != TOPOLOGY_LEASES;
}

static inline bool step_is_head(const struct step *step)
{
    return step->action == ACTION_HEAD || step->action == ACTION_HEAD_NO_CACHE;
}

static inline bool step_reads(const struct step *step)
{
    return step->action <= ACTION_LEAVE;
}
