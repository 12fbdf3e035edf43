/* Changes where a sender's bytes come from: to another entry that has the same body, or to a
 * refetch. Only sender.c uses these. */
#pragma once

#include "server/proxy/sender.h"

/* The result of sending from one supply of bytes: the entry, the client's fetch, or a refetch. */
enum step {
    STEP_PAUSED,
    STEP_DONE,
    STEP_BROKEN,
    STEP_MISSING, /* the entry lacks the next byte */
    STEP_AGAIN,   /* the supply for the next byte must be chosen anew */
};

/* Begins to read `entry`, which the sender pins. */
void sender_open_entry(struct sender *sender, struct entry *entry);

/* Continues reading from the entry of a lower tier, if the body has outgrown the present one. */
bool sender_switch_to_lower_tier(struct sender *sender);

/* Begins to get the bytes that the entry lacks, on the way to offset `end`. */
enum step sender_recover_missing(struct sender *sender, uint64_t end);

/* Advances the sender's takeover, and turns to a refetch if that fails. */
enum step sender_advance_takeover(struct sender *sender, uint64_t end);
