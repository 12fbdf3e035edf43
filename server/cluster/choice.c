#include "server/cluster/choice.h"

#include <math.h>
#include <strings.h>
#include <xxhash.h>

enum {
    HOLDERS_MAX = 2,
    RELAYS_MAX = 4,
    NOBODY = NODES_MAX,
};

#define FOR_EACH_USABLE(place, outlook)                                                            \
    for (uint32_t place = 0; place < (outlook)->roster->places; place++)                           \
        if ((outlook)->usable[place])

static const struct node *node_at(const struct outlook *outlook, uint32_t place)
{
    return &outlook->roster->nodes[place];
}

static bool is_in(const struct node *node, const char *region)
{
    return strcasecmp(node->region, region) == 0;
}

static bool is_near(const struct outlook *outlook, uint32_t place)
{
    return is_in(node_at(outlook, place), node_at(outlook, OWN_PLACE)->region);
}

static bool serves(const struct node *node, const char *topic)
{
    for (struct span rest = span_from(node->topics); rest.length > 0;)
        if (span_matches(span_cut(&rest, ','), span_from(topic)))
            return true;
    return false;
}

static bool is_served_in(const struct outlook *outlook, const char *region)
{
    FOR_EACH_USABLE(place, outlook)
    if (is_in(node_at(outlook, place), region) && serves(node_at(outlook, place), outlook->topic))
        return true;
    return false;
}

/* Weighted rendezvous hashing: each node wins its share of the weights, and when one leaves, only
 * its own keys move. */
static double claim_of(const struct node *node, uint64_t hash)
{
    uint64_t draw = XXH3_64bits_withSeed(node->name, strlen(node->name), hash);
    return node->weight / -log(((double)(draw >> 12) + 0.5) / 0x1p52);
}

static uint32_t owner_in(const struct outlook *outlook, const char *region)
{
    bool served = is_served_in(outlook, region);
    uint32_t owner = NOBODY;
    double best = -1;
    FOR_EACH_USABLE(place, outlook)
    {
        const struct node *node = node_at(outlook, place);
        double claim = is_in(node, region) && (!served || serves(node, outlook->topic))
                           ? claim_of(node, outlook->hash)
                           : -1;
        if (claim > best) {
            best = claim;
            owner = place;
        }
    }
    return owner;
}

uint32_t choose_owner(const struct outlook *outlook)
{
    uint32_t owner = owner_in(outlook, node_at(outlook, OWN_PLACE)->region);
    return owner == NOBODY ? OWN_PLACE : owner;
}

/* This region comes first, and within each the emptier queue. */
static double cost_of(const struct outlook *outlook, uint32_t place)
{
    const struct node *node = node_at(outlook, place);
    return !is_near(outlook, place) * 2 + fmin(1, node->queue / (node->queue_limit + 1.0));
}

static void consider(const struct outlook *outlook, struct choices *choices, uint32_t place,
                     uint32_t most)
{
    uint32_t at = choices->count;
    for (; at > 0 && cost_of(outlook, choices->places[at - 1]) > cost_of(outlook, place); at--)
        if (at < most)
            choices->places[at] = choices->places[at - 1];
    if (at < most)
        choices->places[at] = place;
    choices->count += choices->count < most;
}

struct choices choose_holders(const struct outlook *outlook, bool relay)
{
    struct choices choices = {0};
    FOR_EACH_USABLE(place, outlook)
    {
        const struct node *node = node_at(outlook, place);
        const struct summary *summary = &outlook->summaries[place];
        bool seen = relay && (is_near(outlook, place) || is_in(node, outlook->askers_region));
        if (place != OWN_PLACE && !seen && strcmp(node->name, outlook->asker) != 0 &&
            summary_has(summary->words, summary->count, outlook->hash))
            consider(outlook, &choices, place, HOLDERS_MAX);
    }
    return choices;
}

struct choices choose_relays(const struct outlook *outlook)
{
    struct choices choices = {0};
    FOR_EACH_USABLE(place, outlook)
    {
        const struct node *node = node_at(outlook, place);
        if (node->sees_further && !is_near(outlook, place) &&
            owner_in(outlook, node->region) == place)
            consider(outlook, &choices, place, RELAYS_MAX);
    }
    return choices;
}

struct choices choose_takers(const struct outlook *outlook)
{
    struct choices choices = {0};
    FOR_EACH_USABLE(place, outlook)
    {
        const struct node *node = node_at(outlook, place);
        if (place != OWN_PLACE &&
            (serves(node, outlook->topic) || !is_served_in(outlook, node->region)))
            consider(outlook, &choices, place, CHOICES_MAX);
    }
    return choices;
}
