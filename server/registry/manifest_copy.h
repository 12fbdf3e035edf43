/* A client that has fetched a manifest by its tag asks for it by its digest next. Storing the
 * manifest under both saves that second fetch. */
#pragma once

#include "server/registry/registry_request.h"

struct fetched_manifest {
    const struct request *request; /* the request for the tag */
    const struct head *head;       /* the head that the tag is stored under */
    struct span body;
    const struct digest *digest;
    const struct provenance *provenance;
    int64_t asked_ns;
};

/* Stores the manifest under its digest, as public or private as the tag is. A copy that is there
 * already is replaced only to make it public. */
void manifest_store_by_digest(const struct fetched_manifest *manifest);

/* The upstream has confirmed the tag's manifest to an anonymous request. This makes the copy under
 * its digest public too, if it is not. */
void manifest_confirm_by_digest(const struct request *request, const struct digest *digest,
                                int64_t asked_ns);
