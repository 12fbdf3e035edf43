/*
 * Signing the certificates of the inspected hosts. A process of its own does it and ends, so the
 * authority's key is never in the master's memory, which the workers inherit.
 */
#pragma once

#include "server/config/assets.h"
#include "server/instance/error.h"

enum if_missing {
    MISSING_MAKE,
    MISSING_PRETEND, /* to make it, and write nothing */
    MISSING_FAIL,
};

struct signing {
    struct certificates certificates;
    bool is_new, is_exposed;  /* the authority, and its file */
    const char *strict_error; /* that a strict client would have, or NULL */
};

/* On success the caller frees the certificates. */
bool signer_run(const struct config *config, const char *path, enum if_missing if_missing,
                struct signing *signing, struct error *failure);
