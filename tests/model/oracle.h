/* Holds each reply against the five promises of cachectl-caching(7). */
#pragma once

#include "tests/model/clients.h"
#include "tests/model/servers.h"

void oracle_open(const struct scenario *scenario);
/* Takes note of how things stand before a round. */
void oracle_begin_round(const struct round *round, const struct conditions *conditions);
/* Returns NULL, or the promise that was broken. The clients of a round may call it at once. */
const char *oracle_judge(const struct step *step, const struct result *result);
/* Call it once the round is over, for each write and purge that succeeded. */
void oracle_note_floor(const struct step *step, unsigned version);
