/* An index on its way to a client: its digests are noted, and its links rewritten. */
#pragma once

#include "server/request/reply.h"

/* Unpacked. Debian's largest Packages has about 50 MiB, and Fedora's primary.xml about 200. */
enum {
    INDEX_SIZE_MAX = 512 * 1024 * 1024
};

/* With `rewrites`, the client gets the index unpacked, with its links rewritten; otherwise as it
 * is. `version` is 0 if there is nothing to learn from it. */
struct body_filter *index_filter_new(const struct request *request, const struct head *head,
                                     bool rewrites, uint64_t version);
