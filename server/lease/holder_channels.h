/* The lease manager's channels on a holder: one to each grantor that it has leases from. */
#pragma once

#include <stddef.h>
#include <stdint.h>

void channels_open(void);

/* Opens the channels that new leases need, and acknowledges drops that have been committed. Call it
 * on each turn of the loop. Does nothing without channels_open(). */
void channels_poll(void);

/* Ends the leases with these ids, and tells their grantor. Does nothing without an open channel. */
void channel_release(uint32_t grantor_index, const uint64_t *ids, size_t count);

/* Asks the grantor to renew the leases with these ids. Does nothing without an open channel. */
void channel_renew(uint32_t grantor_index, const uint64_t *ids, size_t count);
