/* What a fetch asks of its source: the client's own request, a revalidation, or a missing range. */
#pragma once

#include "server/proxy/fetch.h"

/* Will the reply have a body? The upstream request is a GET even for some HEADs. */
static inline bool fetch_gets_body(const struct fetch *fetch)
{
    return fetch->request->method != METHOD_HEAD || fetch->never_had_leader;
}

/* Opens the fetch's first upstream request. */
void fetch_open_upstream(struct fetch *fetch);

/* Drops the reply, and opens another upstream request: for `gap` of `cached_entry` or, if that is
 * NULL, for what the client has asked. Returns FETCH_AWAITING. */
enum fetch_state fetch_retry(struct fetch *fetch, struct entry *cached_entry, struct range gap);
