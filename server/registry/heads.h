/* Reading an upstream's heads, and writing those that a registry stores. */
#pragma once

#include "server/registry/label.h"

/* The value of a field that the core has no id for. Its data is NULL if there is none. */
struct span head_value_named(const struct head *head, const char *name);

static inline bool status_is_outage(int status)
{
    return (status >= 500 && status != 501) || status == 429;
}

static inline bool status_is_refusal(int status)
{
    return status == 401 || status == 403;
}

bool head_is_html(const struct head *reply);
/* A page where a package belongs is somebody's login form or error. */
bool head_is_a_page(const struct head *reply, const struct registry_slot *slot);
/* Does the reply to a HEAD say that whoever asked may have the object? */
bool head_accepts(const struct head *reply, const struct registry_slot *slot);
/* Is that reply about the body which the head `other`, of that length, has? */
bool head_matches(const struct head *reply, const struct head *other, uint64_t length,
                  const struct registry_slot *slot);
/* Makes of a 206 what a HEAD would have got. False if it is none. */
bool head_of_whole(const struct head *part, struct head *whole);
/* That which the upstream states for the body, or none. */
struct digest head_digest(const struct head *reply, const struct registry_slot *slot);
/* Does it say that another login would get another body? */
bool head_is_personal(const struct head *reply);
bool head_has_upstream_tag(const struct head *head);
bool head_has_upstream_validator(const struct head *stored);

/* Writes a head to store, or from a 304, one to renew a stored head with. */
void head_write_labelled(struct buffer *out, const struct head *reply, const struct label *label,
                         const struct registry_slot *slot, bool is_public);
