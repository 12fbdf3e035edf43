/*
 * Whom a copy under a key is for. The owner is named by the last line of the copy's variant, which
 * no request matches, so the core's lookup finds only copies without an owner. A purge of the key
 * removes them all.
 */
#pragma once

#include "server/registry/registry_request.h"
#include "shm/store/fill.h"

enum copy_owner {
    OWNER_NONE,
    OWNER_THIS_LOGIN,
    OWNER_OTHER_LOGIN,
    /* The feature keeps the rest for outages. */
    OWNER_SUPERSEDED,  /* see superseded.h */
    OWNER_TAG_HISTORY, /* see tag_history.h */
};

enum copy_owner owner_of(const struct request *request, const struct entry *entry);
struct span variant_without_owner(const struct entry *entry);
/* Writes the last line of a variant. `owner` is OWNER_THIS_LOGIN or one of the feature's. */
void owner_write_line(struct buffer *out, const struct request *request, enum copy_owner owner);

/* Makes the request's login the owner of a new private copy. */
void owner_assign(const struct request *request, struct new_object *object);
