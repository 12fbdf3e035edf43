/*
 * A partial file is the stored start of a file whose download has stopped. The core asks for the
 * gap that a request needs, and this folder fetches that gap with the probes that would otherwise
 * fetch the whole.
 *
 * A partial file grows only from its start. The fetch that reaches the end hashes the stored bytes
 * too, and holds back the last ones until the digest is right. So a complete file has been checked
 * against its digest, if one is known.
 */
#pragma once

#include "server/registry/auth/registry_meta.h"
#include "server/registry/authorized_request.h"

struct partial_file {
    struct entry *entry; /* pinned; NULL if there is no gap that can be filled */
    struct range gap;
    struct registry_meta meta;
};

/* Returns the partial file whose gap `params` ask for. Without one, the file must be fetched anew.
 */
struct partial_file partial_file_open(const struct upstream_params *params);
void partial_file_close(struct partial_file *file);

/* May bytes that are fetched with these credentials be joined to the stored ones? */
bool partial_file_accepts(const struct partial_file *file, const struct request *request,
                          enum credential_source credentials);

/* Writes the fields that ask the upstream for the gap. */
void partial_file_write_range(struct buffer *out, const struct partial_file *file,
                              const struct request *request);

/* Is `reply` a 206 that begins at the gap, of a file of the same length? */
bool partial_file_is_continued_by(const struct partial_file *file, const struct head *reply);

/* The core's lookup finds no copy that a login owns. This adds the request's own partial file to a
 * lookup that has found nothing. */
void partial_file_look_up_own(const struct request *request, struct lookup *lookup);
