/* The inspecting authority's file. Only the signer may call these, since they hold its key. */
#pragma once

#include "server/config/config.h"
#include "server/instance/error.h"
#include "server/io/x509.h"

struct ca {
    EVP_PKEY *key;
    STACK_OF(X509) * chain; /* its own certificate, and then each one's issuer */
    bool is_exposed;        /* others may read the file */
};

bool ca_read(struct ca *ca, const char *path, struct error *failure);
bool ca_make(struct ca *ca, const struct words *hosts, struct error *failure);
/* It never replaces a file. */
bool ca_write(const struct ca *ca, const char *path, struct error *failure);
/* Says that it cannot be written, for that errno, and what to do. Returns false. */
bool ca_fail_to_write(const char *path, int error, struct error *failure);
