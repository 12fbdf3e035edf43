/* A fetch whose leader has left, or that never had one. The uplink is what a gateway is short of,
 * so such a fetch goes on only while somebody wants it, or little of it remains. */
#pragma once

#include "server/proxy/fetch.h"

/* Returns false if the fetch is to end now. Call it whenever the fetch has made progress. */
bool leaderless_goes_on(struct fetch *fetch);

/* Would `finish = auto` go on with a download of `length` bytes? */
bool little_remains(uint64_t fetched, uint64_t length);

/* Lists the fetch among the transfers, where its leader's exchange would otherwise stand for it. */
void leaderless_list_as_transfer(struct fetch *fetch);
