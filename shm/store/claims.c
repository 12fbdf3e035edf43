#include "shm/store/claims.h"

/* A ticket is the hash's high bits, a serial number that tells fetches apart, and the slot. */
enum {
    WAYS = 4,
    SLOT_BITS = 8,
    HASH_SHIFT = 24,
};

static_assert(SLOTS_MAX <= 1 << SLOT_BITS, "a ticket must name any slot");

static uint64_t make_ticket(uint64_t hash, uint32_t slot)
{
    static uint16_t serial;
    serial = serial == UINT16_MAX ? 1 : serial + 1;
    return hash >> HASH_SHIFT << HASH_SHIFT | (uint64_t)serial << SLOT_BITS | slot;
}

enum claim_result claim_try(const struct segment *segment, uint32_t slot, uint64_t hash,
                            struct ticket *ticket)
{
    struct claim *set = &segment->header->claims[hash % (CLAIMS / WAYS) * WAYS];
    for (;;) {
        struct claim *vacant = NULL;
        for (struct claim *claim = set; claim < set + WAYS; claim++) {
            *ticket = (struct ticket){claim, claim->ticket};
            if (ticket->value == 0)
                vacant = claim;
            else if (ticket->value >> HASH_SHIFT == hash >> HASH_SHIFT)
                return CLAIM_TAKEN;
        }
        *ticket = (struct ticket){vacant, make_ticket(hash, slot)};
        if (!vacant)
            return CLAIM_NO_ROOM;
        uint64_t none = 0;
        if (atomic_compare_exchange_strong(&vacant->ticket, &none, ticket->value))
            return CLAIM_WON;
    }
}

bool claim_await(struct ticket ticket, uint32_t slot)
{
    if (!(ticket.claim->waiters & slot_bit(slot)))
        atomic_fetch_or(&ticket.claim->waiters, slot_bit(slot));
    return ticket.claim->ticket == ticket.value;
}

bool claim_is_awaited(struct ticket ticket)
{
    return ticket.claim && ticket.claim->waiters;
}

slot_set claim_release(struct ticket *ticket)
{
    struct claim *claim = ticket->claim;
    if (!claim)
        return 0;
    ticket->claim = NULL;
    crash_point();
    claim->ticket = 0;
    return claim->waiters ? atomic_exchange(&claim->waiters, 0) : 0;
}

void claims_clear(const struct segment *segment, uint32_t slot)
{
    struct claim *claims = segment->header->claims;
    for (struct claim *claim = claims; claim < claims + CLAIMS; claim++) {
        uint64_t ticket = claim->ticket;
        if (ticket != 0 && ticket % (1U << SLOT_BITS) == slot)
            claim->ticket = 0;
    }
}
