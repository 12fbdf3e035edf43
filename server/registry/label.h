/*
 * The Cachectl-Registry field, which every reply that a registry stores carries. It lasts as long
 * as the object does, on the disk too:
 *
 *     Cachectl-Registry: version=NUMBER, digest=ALGORITHM:HEX, public=NAME.NAME
 *
 * The version is new with each body that is fetched. The digest, or its first bytes, is there if
 * the body was checked against it; the algorithm is a number of enum algorithm. Each name is a hash
 * of a repository in which anybody may have the object.
 */
#pragma once

#include "server/registry/slot.h"

#define LABEL_FIELD "Cachectl-Registry"

/* It points into its head. */
struct label {
    uint64_t version; /* 0 if there is no label */
    struct digest digest;
    struct span public;
    bool is_for_one_login; /* not in the field: its head has "Vary: Authorization" */
};

/* `head` is the text of one. */
struct label label_read(struct span head);
bool label_is_public(const struct label *label, const struct registry_slot *slot);
/* Writes the whole line, in which the slot's repository is public or not, as `is_public` says. */
void label_write(struct buffer *out, const struct label *label, const struct registry_slot *slot,
                 bool is_public);
uint64_t label_new_version(void);
