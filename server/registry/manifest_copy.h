/* A manifest that was fetched by its tag is next asked for by its digest. */
#pragma once

#include "server/registry/registry_request.h"

struct fetched_manifest {
    const struct request *request; /* for the tag */
    const struct head *head;       /* that the tag is stored under */
    struct span body;
    const struct digest *digest;
    const struct provenance *provenance;
    int64_t asked_ns;
};

/* Stores it under its digest too, as public or private as its tag is, unless it is there. */
void manifest_store_by_digest(const struct fetched_manifest *manifest);
