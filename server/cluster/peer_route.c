#include "server/cluster/peer_route.h"

#include "server/request/context.h"

enum {
    OWNERS_TRIED_MAX = 3
};

static void enter(struct itinerary *itinerary, enum stage stage)
{
    itinerary->stage = stage;
    itinerary->begun = false;
}

static bool is_due(const struct itinerary *itinerary)
{
    const struct request *request = itinerary->request;
    bool takes_copies = !request->asked.no_cache && request->asked.max_age != 0;
    switch (itinerary->stage) {
    case STAGE_OWNER:
        return request->part == PART_ASKER;
    case STAGE_HOLDERS:
        return request->part != PART_TAKER && takes_copies;
    case STAGE_RELAYS:
        return request->part <= PART_ASKER && takes_copies && proxy.config->cluster.reach > 1;
    case STAGE_ORIGIN:
        return request->part != PART_RELAY;
    default:
        return request->part <= PART_ASKER;
    }
}

static struct choices choose(const struct itinerary *itinerary, const struct outlook *outlook)
{
    if (itinerary->stage == STAGE_HOLDERS)
        return choose_holders(outlook, itinerary->request->part == PART_RELAY);
    return itinerary->stage == STAGE_RELAYS ? choose_relays(outlook) : choose_takers(outlook);
}

/* Returns OWN_PLACE when the stage has no more. */
static uint32_t next_place(struct itinerary *itinerary, const struct outlook *outlook)
{
    if (!itinerary->begun)
        itinerary->tried = 0;
    /* An owner that has failed is shunned by now, so this finds its successor. */
    if (itinerary->stage == STAGE_OWNER)
        return itinerary->tried++ < OWNERS_TRIED_MAX ? choose_owner(outlook) : OWN_PLACE;
    if (!itinerary->begun)
        itinerary->choices = choose(itinerary, outlook);
    while (itinerary->tried < itinerary->choices.count) {
        uint32_t place = itinerary->choices.places[itinerary->tried++];
        if (outlook->usable[place])
            return place;
    }
    return OWN_PLACE;
}

static bool find_stop(struct itinerary *itinerary, const struct outlook *outlook)
{
    static const enum ask asks[STAGE_OVER] = {[STAGE_SOURCE] = ASK_PEEK,
                                              [STAGE_OWNER] = ASK_OWN,
                                              [STAGE_HOLDERS] = ASK_PEEK,
                                              [STAGE_RELAYS] = ASK_RELAY,
                                              [STAGE_TAKERS] = ASK_TAKE};
    const struct node *source = itinerary->request->source;
    itinerary->ask = asks[itinerary->stage];
    itinerary->place = OWN_PLACE;
    if (itinerary->stage == STAGE_SOURCE) {
        if (source)
            itinerary->node = *source;
        return source && !itinerary->begun;
    }
    if (!is_due(itinerary))
        return false;
    if (itinerary->stage == STAGE_ORIGIN)
        return queue_enter();
    itinerary->place = next_place(itinerary, outlook);
    itinerary->node = outlook->roster->nodes[itinerary->place];
    return itinerary->place != OWN_PLACE;
}

void itinerary_advance(struct itinerary *itinerary)
{
    const struct outlook *outlook = peers_outlook(itinerary->request);
    while (itinerary->stage < STAGE_OVER && !find_stop(itinerary, outlook))
        enter(itinerary, itinerary->stage + 1);
    itinerary->begun = true;
}

void itinerary_note_refusal(struct itinerary *itinerary, enum result result)
{
    if (itinerary->stage == STAGE_OWNER)
        enter(itinerary, result == RESULT_FULL ? STAGE_OVER : STAGE_HOLDERS);
}
