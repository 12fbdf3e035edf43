/* What the registries keep in a request. */
#pragma once

#include "server/registry/notes.h"
#include "server/request/context.h"
#include "server/request/feature.h"

extern struct feature registry_feature;

struct registry_slot {
    struct target target;
    /* For a request that came to a registry's address here: that registry, and its URL as the
     * client knows it. */
    const struct registry *front;
    struct span base;
    bool is_ping_of_proxy;

    /* Taken out of the request, so that the core sees one that anybody might have made. */
    struct span credentials;   /* whole lines; may be empty */
    struct digest login;       /* a hash of them */
    char login_name[33];       /* and its start, in hex */
    struct span if_none_match; /* for a body that is rewritten */
    bool takes_gzip;
    bool takes_few_manifests; /* so a tag may give it another than it gives the rest */
    struct note peers_listing;

    bool was_kept_from_copy;  /* by a lookup */
    uint64_t cleared_version; /* that the upstream has just said this client may have */
    char text[];
};

/* NULL if it has nothing to do with any. */
static inline struct registry_slot *registry_slot(const struct request *request)
{
    return request->slots[registry_feature.slot];
}

static inline bool slot_is_stored(const struct registry_slot *slot)
{
    return slot && slot->target.path.class >= CLASS_INDEX;
}

static inline bool slot_is_oci(const struct registry_slot *slot)
{
    return slot->target.registry->kind == KIND_OCI;
}

/* An index may show a login more than it shows to all. */
static inline bool slot_may_differ_by_login(const struct registry_slot *slot)
{
    return slot->target.path.class == CLASS_INDEX && !slot_is_oci(slot) &&
           slot->credentials.length > 0;
}

/* In an outage, we give this out, and it stands for no login. */
#define ANONYMOUS_TOKEN "cachectl-anonymous"
