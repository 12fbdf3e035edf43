/* Signs the certificates of the inspected hosts. A child process does the signing and exits, so the
 * authority's key is never in the master's memory, which the workers inherit. */
#pragma once

#include "server/config/assets.h"
#include "server/instance/error.h"

/* What to do if the authority's file does not exist. */
enum if_missing {
    MISSING_MAKE,    /* make an authority, and write the file */
    MISSING_PRETEND, /* make an authority, and only check that the file could be written */
    MISSING_FAIL,
};

struct signing {
    struct certificates certificates;
    bool is_new;              /* the authority's file did not exist */
    bool is_exposed;          /* as in struct ca */
    const char *strict_error; /* why a strict client would reject the certificates, or NULL */
};

/* Signs a certificate for each host that `config` inspects, with the authority at `path`. There
 * must be at least one host. Blocks until the child has ended. On success the caller frees the
 * certificates. */
bool signer_run(const struct config *config, const char *path, enum if_missing if_missing,
                struct signing *signing, struct error *failure);
