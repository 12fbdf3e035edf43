#include "tests/model/sequences.h"

enum {
    MOVES_MAX = 12,
    ROUNDS_BETWEEN_MAX = 24,
};

enum role {
    NOBODY, /* which ends a sequence */
    READER,
    WRITER, /* another node, if there is one */
};

/* One round: an event, or else a step. */
struct move {
    enum role role;
    enum action action;
    enum event event;
    enum lifetime_rule lifetime; /* of a reload */
};

#define READ(kind)                                                                                 \
    {                                                                                              \
        READER, .action = ACTION_##kind                                                            \
    }
#define WRITE(kind)                                                                                \
    {                                                                                              \
        WRITER, .action = ACTION_##kind                                                            \
    }
#define AT(role, kind)                                                                             \
    {                                                                                              \
        role, .event = EVENT_##kind                                                                \
    }
#define RELOAD(rule)                                                                               \
    {                                                                                              \
        READER, .event = EVENT_RELOAD, .lifetime = RULE_##rule                                     \
    }
/* A node keeps its own copy from the second request on. */
#define STORE READ(GET), READ(GET)

/* In these, a POST stands for any write or purge, and a reboot for any restart. */
static const struct move anywhere[][MOVES_MAX] = {
    {WRITE(WRITE), READ(RANGE), WRITE(CHANGE), AT(READER, PAUSE), READ(GET)},
    {STORE, WRITE(CHANGE), READ(HEAD_NO_CACHE), READ(GET)},
    {STORE, WRITE(CHANGE), READ(NO_CACHE), READ(RANGE), READ(GET)},
    {STORE, WRITE(WRITE), READ(RANGE), READ(GET)},
    {STORE, WRITE(WRITE), AT(READER, REBOOT), READ(GET)},
    {RELOAD(LONG_TTL), STORE, RELOAD(ZERO_TTL), WRITE(CHANGE), READ(GET), RELOAD(NONE)},
    {STORE, AT(READER, DAMAGE), WRITE(CHANGE), READ(GET)},
    {RELOAD(ZERO_TTL), WRITE(GET), AT(WRITER, OFFLINE), WRITE(CHANGE), READ(GET), RELOAD(NONE)},
};

/* These need every node to be up and well, so one of them opens a cluster's history. */
static const struct move in_cluster[][MOVES_MAX] = {
    {STORE, AT(READER, SNAPSHOT), AT(READER, ABSENCE), WRITE(WRITE), AT(WRITER, RESTART),
     AT(READER, REDIS_RESTART), AT(READER, ABSENCE), AT(READER, WAIT), READ(GET)},
    {STORE, AT(READER, ABSENCE), AT(READER, SNAPSHOT), WRITE(WRITE), AT(WRITER, RESTART),
     AT(READER, REDIS_RESTART), AT(READER, ABSENCE), AT(READER, WAIT), READ(GET)},
    {STORE, AT(READER, REDIS_STOP), WRITE(WRITE), AT(WRITER, REBOOT), AT(READER, RESTART),
     AT(READER, REDIS_RESTART), AT(READER, WAIT), READ(GET)},
};

static enum event choose_event(enum event event, const struct setup *setup, struct random *random)
{
    static const enum event restarts[] = {EVENT_REBOOT, EVENT_KILL, EVENT_POWER_CUT};
    if (event == EVENT_REBOOT && setup->topology != TOPOLOGY_CLUSTER)
        return restarts[random_below(random, 3)];
    return event == EVENT_DAMAGE && !setup->disk ? EVENT_NONE : event;
}

static enum action choose_action(enum action action, struct random *random)
{
    return action == ACTION_WRITE ? ACTION_WRITE + random_below(random, ACTIONS - ACTION_WRITE)
                                  : action;
}

/* A HEAD can do most harm where there is no validator, and the rest where there are ranges. */
static unsigned likeliest_resource(const struct move *move)
{
    while (move->role != NOBODY && move->action != ACTION_HEAD_NO_CACHE)
        move++;
    return move->role == NOBODY ? PLAIN_FILE : BARE_FILE;
}

/* All its steps are about one object. Returns the round after its last. */
static size_t add(struct scenario *scenario, size_t at, const struct move *move,
                  struct random *random)
{
    const struct setup *setup = &scenario->setup;
    struct step step = scenario->rounds[at].steps[0];
    if (random_below(random, 2) || at == 0)
        step.resource = likeliest_resource(move);
    unsigned reader = setup->topology == TOPOLOGY_LEASES ? 1 : step.node;
    for (; move->role != NOBODY; move++) {
        struct round *round = &scenario->rounds[at++];
        round->node = step.node = move->role == READER ? reader : (reader + 1) % setup->nodes;
        round->event = choose_event(move->event, setup, random);
        if (setup->topology != TOPOLOGY_LEASES)
            round->rules.lifetime = move->lifetime;
        round->health = ORIGIN_WELL;
        round->step_count = move->event == EVENT_NONE;
        step.action = choose_action(move->action, random);
        round->steps[0] = step;
    }
    return at;
}

#define ONE_OF(sequences, random)                                                                  \
    (sequences)[random_below(random, sizeof(sequences) / sizeof *(sequences))]

void sequences_add(struct scenario *scenario, struct random *random)
{
    size_t at = 0;
    if (scenario->setup.topology == TOPOLOGY_CLUSTER) {
        scenario->rules.lifetime = RULE_NONE;
        at = add(scenario, at, ONE_OF(in_cluster, random), random);
    }
    while ((at += random_below(random, ROUNDS_BETWEEN_MAX)) + MOVES_MAX <= ROUNDS_MAX)
        at = add(scenario, at, ONE_OF(anywhere, random), random);
}
