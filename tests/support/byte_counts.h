/* The bytes that a server reports as delivered, fetched and saved. */
#pragma once

#include "tests/support/daemon.h"

/* "DELIVERED FETCHED UNDELIVERED SAVED", added up over the rows of one view. */
const char *savings_total_by(const struct daemon *daemon, const char *kind);

/* Waits for the figures, and checks that each view of the savings and `stats` agree on them. */
void await_bytes(const struct daemon *daemon, long long delivered, long long fetched,
                 long long undelivered);
