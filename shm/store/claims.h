/*
 * A claim says "I am fetching this; wait for me". It lasts until the reply's head has come. Claims
 * only save fetches: a waiter gets its reply from the index, so a collision can mislead nobody.
 */
#pragma once

#include "shm/segment/segment.h"

struct ticket {
    struct claim *claim; /* NULL for no ticket */
    uint64_t value;
};

enum claim_result {
    CLAIM_WON,
    CLAIM_TAKEN,   /* the ticket names the other's claim */
    CLAIM_NO_ROOM, /* fetch without one */
};

enum claim_result claim_try(const struct segment *segment, uint32_t slot, uint64_t hash,
                            struct ticket *ticket);

/* Asks to have `slot` woken when another's claim ends. Returns false if it has ended. */
bool claim_await(struct ticket ticket, uint32_t slot);

/* Has anyone asked to be woken when one's own claim ends? They may have left since. */
bool claim_is_awaited(struct ticket ticket);

/* Ends one's own claim, if there is one. Returns the slots to wake. */
slot_set claim_release(struct ticket *ticket);

/* Ends the claims of a dead process. Wake everyone afterwards. */
void claims_clear(const struct segment *segment, uint32_t slot);
