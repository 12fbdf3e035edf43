/* Reads, makes and writes the file of the certificate authority. Only the signer's process may call
 * these functions, because they bring the authority's key into memory. That process is about to
 * exit, so a struct ca is never freed. */
#pragma once

#include "server/config/config.h"
#include "server/instance/error.h"
#include "server/io/x509.h"

struct ca {
    EVP_PKEY *key;
    STACK_OF(X509) * chain; /* the authority's certificate, followed by its issuers in order */
    bool is_exposed;        /* other users have access to the file, or its group may write it */
};

/* Reads a PEM file that holds the authority's key and certificates, in any order. */
bool ca_read(struct ca *ca, const char *path, struct error *failure);

/* Makes a self-signed authority in memory, whose name constraints permit only `hosts`. */
bool ca_make(struct ca *ca, const struct words *hosts, struct error *failure);

/* Writes the authority's certificate and key to a new file. Fails if `path` exists. */
bool ca_write(const struct ca *ca, const char *path, struct error *failure);

/* Says in `failure` that `path` cannot be written because of the errno `error`, and what to do
 * about it. Returns false. */
bool ca_fail_to_write(const char *path, int error, struct error *failure);
