/* Picks owners by rendezvous hashing, and ranks other nodes by region and load. */
#include "server/cluster/choice.h"

#include <math.h>
#include <strings.h>
#include <xxhash.h>

#include "shm/base/assertion.h"

enum {
    HOLDERS_MAX = 2,
    RELAYS_MAX = 4,
    NO_PLACE = NODES_MAX,
};

#define FOR_EACH_USABLE(place, view)                                                               \
    for (uint32_t place = 0; place < (view)->table->places; place++)                               \
        if ((view)->usable[place])

static const struct node *node_at(const struct cluster_view *view, uint32_t place)
{
    ASSERT(place < NODES_MAX);
    return &view->table->nodes[place];
}

static bool is_in_region(const struct node *node, const char *region)
{
    return strcasecmp(node->region, region) == 0;
}

bool is_in_own_region(const struct cluster_view *view, uint32_t place)
{
    return is_in_region(node_at(view, place), node_at(view, OWN_PLACE)->region);
}

static bool serves(const struct node *node, const char *topic)
{
    for (struct span rest = span_from(node->topics); rest.length > 0;)
        if (span_matches(span_cut(&rest, ','), span_from(topic)))
            return true;
    return false;
}

static bool is_served_in(const struct cluster_view *view, const char *region)
{
    FOR_EACH_USABLE(place, view)
    if (is_in_region(node_at(view, place), region) && serves(node_at(view, place), view->topic))
        return true;
    return false;
}

/* Weighted rendezvous hashing: the node with the highest score owns the key. Each node wins a share
 * of the keys in proportion to its weight, and when a node leaves, only its own keys move. */
static double rendezvous_score(const struct node *node, uint64_t hash)
{
    uint64_t draw = XXH3_64bits_withSeed(node->name, strlen(node->name), hash);
    return node->weight / -log(((double)(draw >> 12) + 0.5) / 0x1p52);
}

/* Returns NO_PLACE if the region has no usable node. If no node of the region serves the topic, any
 * of them may be the owner. */
static uint32_t owner_in(const struct cluster_view *view, const char *region)
{
    bool served = is_served_in(view, region);
    uint32_t owner = NO_PLACE;
    double best = -1;
    FOR_EACH_USABLE(place, view)
    {
        const struct node *node = node_at(view, place);
        double score = is_in_region(node, region) && (!served || serves(node, view->topic))
                           ? rendezvous_score(node, view->hash)
                           : -1;
        if (score > best) {
            best = score;
            owner = place;
        }
    }
    return owner;
}

uint32_t choose_owner(const struct cluster_view *view)
{
    uint32_t owner = owner_in(view, node_at(view, OWN_PLACE)->region);
    return owner == NO_PLACE ? OWN_PLACE : owner;
}

struct choices choose_keepers(const struct cluster_view *view)
{
    struct cluster_view rest = *view;
    struct choices choices = {0};
    const char *region = node_at(view, OWN_PLACE)->region;
    for (uint32_t place;
         choices.count < CHOICES_MAX && (place = owner_in(&rest, region)) != NO_PLACE;) {
        choices.places[choices.count++] = place;
        rest.usable[place] = false;
    }
    return choices;
}

uint32_t place_of_node(const struct cluster_view *view, const char *name)
{
    for (uint32_t place = OWN_PLACE + 1; place < view->table->places && name[0]; place++)
        if (strcmp(node_at(view, place)->name, name) == 0)
            return place;
    return OWN_PLACE;
}

static bool has_mark(const struct cluster_view *view, uint32_t place, uint64_t mark)
{
    return summary_has_mark(view->summaries[place].words, view->summaries[place].count, mark);
}

bool is_marked_elsewhere(const struct cluster_view *view)
{
    FOR_EACH_USABLE(place, view)
    if (place != OWN_PLACE && has_mark(view, place, view->hash))
        return true;
    return false;
}

bool lacks_copies(const struct cluster_view *view, uint64_t mark, uint32_t copies,
                  bool holders[static NODES_MAX])
{
    uint32_t count = 1;
    bool has_candidate = false;
    memset(holders, 0, NODES_MAX * sizeof *holders);
    FOR_EACH_USABLE(place, view)
    {
        if (place == OWN_PLACE || !is_in_own_region(view, place))
            continue;
        holders[place] = has_mark(view, place, mark);
        count += holders[place];
        has_candidate |= !holders[place];
    }
    return count < copies && has_candidate;
}

uint32_t choose_nodes_to_search(const struct cluster_view *view, bool is_current,
                                uint32_t places[static NODES_MAX])
{
    uint32_t count = 0;
    for (uint32_t place = OWN_PLACE + 1; place < view->table->places; place++) {
        const struct summary *summary = &view->summaries[place];
        bool is_marked = has_mark(view, place, view->hash);
        /* An older node sets no marks, and lists only what is fresh. */
        bool may_have_copy = is_marked || is_in_own_region(view, place) ||
                             summary_has(summary->words, summary->count, view->hash);
        if (view->usable[place] ? may_have_copy
                                : is_marked && is_current && node_at(view, place)->up)
            places[count++] = place;
    }
    return count;
}

/* A node answers a tag with 307 if it knows the tag's digest, and a third node has the manifest. */
static bool is_content(struct offer offer)
{
    return offer.status / 100 == 2 || offer.status == 304 || offer.status == 307;
}

bool offer_is_better(struct offer offer, struct offer other)
{
    if (is_content(offer) != is_content(other))
        return is_content(offer);
    return offer.merit != other.merit ? offer.merit > other.merit : offer.born_ms > other.born_ms;
}

/* Load adds at most 1, so any node of this region costs less than any node of another. */
static double cost_of(const struct cluster_view *view, uint32_t place)
{
    const struct node *node = node_at(view, place);
    return !is_in_own_region(view, place) * 2 + fmin(1, node->queue / (node->queue_limit + 1.0));
}

/* Inserts `place` into `choices`, which stay sorted by cost and keep only the cheapest `most`. */
static void insert_by_cost(const struct cluster_view *view, struct choices *choices, uint32_t place,
                           uint32_t most)
{
    ASSERT(most <= CHOICES_MAX && choices->count <= most);
    ASSERT(place != OWN_PLACE);
    uint32_t at = choices->count;
    for (; at > 0 && cost_of(view, choices->places[at - 1]) > cost_of(view, place); at--)
        if (at < most)
            choices->places[at] = choices->places[at - 1];
    if (at < most)
        choices->places[at] = place;
    choices->count += choices->count < most;
}

struct choices choose_holders(const struct cluster_view *view, bool relay)
{
    struct choices choices = {0};
    FOR_EACH_USABLE(place, view)
    {
        const struct node *node = node_at(view, place);
        const struct summary *summary = &view->summaries[place];
        bool seen =
            relay && (is_in_own_region(view, place) || is_in_region(node, view->sender_region));
        if (place != OWN_PLACE && !seen && strcmp(node->name, view->sender) != 0 &&
            summary_has(summary->words, summary->count, view->hash))
            insert_by_cost(view, &choices, place, HOLDERS_MAX);
    }
    return choices;
}

struct choices choose_relays(const struct cluster_view *view)
{
    struct choices choices = {0};
    FOR_EACH_USABLE(place, view)
    {
        const struct node *node = node_at(view, place);
        if (node->has_other_neighbours && !is_in_own_region(view, place) &&
            owner_in(view, node->region) == place)
            insert_by_cost(view, &choices, place, RELAYS_MAX);
    }
    return choices;
}

struct choices choose_overflow_nodes(const struct cluster_view *view)
{
    struct choices choices = {0};
    FOR_EACH_USABLE(place, view)
    {
        const struct node *node = node_at(view, place);
        if (place != OWN_PLACE && (serves(node, view->topic) || !is_served_in(view, node->region)))
            insert_by_cost(view, &choices, place, CHOICES_MAX);
    }
    return choices;
}
