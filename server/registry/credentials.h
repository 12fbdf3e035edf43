/* Telling the fields of a request that may be a login from those that surely are none. */
#pragma once

#include "server/http/head.h"
#include "server/registry/slot.h"

bool credentials_are_in(const struct head *head);
/* An upstream builds its links from X-Forwarded-Host and the like, and all clients get those. */
void credentials_hide_forwarding(struct head *head);
/* For a request that came to this gateway's own address: drops what the client has sent only
 * because all servers seem to it to be one. */
void credentials_confine(struct head *head, const struct target *target);
/* Moves them out of `head`, as whole lines, and hides Accept-Encoding. Returns whether that allowed
 * gzip. */
bool credentials_take(struct head *head, struct buffer *out);
/* After that, puts in a name for them, which selects what is stored with "Vary: Authorization". It
 * is not for sending. */
void credentials_mark_variant(struct head *head, struct registry_slot *slot);
/* None if there are no lines. */
struct digest credentials_hash(struct span lines);
