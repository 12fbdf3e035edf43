/*
 * Compares the servers' reports with what others have seen: the savings with the bytes that the
 * origins have sent and the clients have read, and the disk's use with the blocks of its files.
 */
#pragma once

#include "tests/model/clients.h"
#include "tests/model/servers.h"

/* An audit takes time, and waits for downloads to end, which keeps them from racing with the next
 * round. So it follows only the first rounds of every second seed. `round` counts from 0. */
static inline bool round_is_audited(const struct scenario *scenario, size_t round)
{
    return scenario->seed % 2 == 1 && round < 60;
}

/* Any thread may call this, for each step that it has taken. */
void audit_note_reply(const struct setup *setup, const struct step *step,
                      const struct result *result);

/* Call this after each round. Returns NULL, or what does not agree. */
const char *audit_round(const struct setup *setup, const struct round *round,
                        const struct conditions *conditions);
