/*
 * What a registry keeps with each object. It is a field of the stored head, so it lasts as long as
 * the object does, on the disk too, and goes along to other nodes:
 *
 *     Cachectl-Registry: version=BODY_ID, digest=ALGORITHM:HEX, public=NAMES, personal=1
 *
 * ALGORITHM is a number of enum algorithm, and HEX may be only the digest's first bytes.
 * visibility.h explains NAMES. "personal" stands for `varies_by_login`. The history of a tag has
 * one more pair, history=HEX.HEX.
 */
#pragma once

#include "server/http/head.h"
#include "server/registry/base/digest.h"

#define REGISTRY_META_FIELD "Cachectl-Registry"

/* An object whose path has its digest is stored with that digest as its ETag. This field then keeps
 * the upstream's ETag. */
#define UPSTREAM_ETAG_FIELD "Cachectl-Upstream-ETag"
/* An index that comes without a validator is stored with an ETag that has this prefix. */
#define MADE_UP_ETAG_PREFIX "W/\"cachectl-"

/* The parsed field. Its spans point into the head that it was read from. */
struct registry_meta {
    uint64_t body_id; /* random, and new with each body that is fetched; 0 if there is no field */
    struct digest digest;     /* what the body is verified against; may be empty */
    struct span public_names; /* NAMES; empty for a private copy */
    struct span history;      /* see ../tag_history.h */
    bool varies_by_login;     /* the upstream has said that another login would get another body */
};

/* Finds the field in the text of a head. The result is all zeros if the field is missing. */
struct registry_meta registry_meta_read(struct span head);
/* Writes the field as a whole line. */
void registry_meta_write(struct buffer *out, const struct registry_meta *meta);
/* Returns a random id, which is never 0. */
uint64_t registry_meta_new_body_id(void);

/* Returns the upstream's own ETag for a reply, stored or not. The result is empty if the upstream
 * gave none. */
struct span upstream_etag(const struct head *reply);
