/* What a registry's call should ask next, and what the answers so far mean. None changes it. */
#pragma once

#include "server/registry/label.h"
#include "server/registry/source.h"

struct label label_of_copy(const struct registry_call *own);
bool copy_is_public(const struct registry_call *own);
bool copy_is_for_one_login(const struct registry_call *own);
bool has_login(const struct registry_call *own);
bool has_fallback(const struct registry_call *own);
/* Can only a HEAD confirm the copy, and no conditional GET? */
bool needs_head(const struct registry_call *own);
enum inquiry first_inquiry(const struct registry_call *own);
bool needs_next_inquiry(const struct registry_call *own);
bool is_public_by_probe(const struct registry_call *own);
enum asker asker_for_get(const struct registry_call *own);
/* A validator holds for one URL, and an index may redirect each client to another. */
bool came_by(const struct registry_call *own, struct span redirects);
bool head_confirms_copy(const struct registry_call *own, const struct head *reply);
bool is_denied_to_anybody(const struct registry_call *own);
bool reply_is_public(const struct registry_call *own);
/* That which its body must have, or none. */
struct digest digest_of_reply(const struct registry_call *own);
/* An absence or a redirect is kept too, since a client needs the same answer in an outage. But one
 * that a stranger gets says nothing of a private copy, nor one repository's of another's blob. */
bool is_to_be_stored(const struct registry_call *own, bool is_public);
/* A private index is shared between logins only if its tag can show that theirs are the same, and
 * never in the place of a public one. */
bool is_for_one_login(const struct registry_call *own);
bool can_be_confirmed(const struct registry_call *own, const struct label *label);
bool needs_probe(const struct registry_call *own);
