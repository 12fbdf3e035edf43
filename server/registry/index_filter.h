/* An index on its way to a client: it is read for its digests, and its links are rewritten. */
#pragma once

#include "server/request/reply.h"

/* Unpacked. Debian's largest Packages has about 50 MiB, and Fedora's primary.xml about 200. */
enum {
    INDEX_SIZE_MAX = 512 * 1024 * 1024
};

struct index_filter_params {
    const struct request *request;
    const struct head *head;
    struct span redirects; /* that have led to the index; needed only while opening */
    /* The client gets the index unpacked, with its links rewritten; otherwise as it is. */
    bool rewrites;
    bool compresses;   /* the rewritten text is sent with gzip */
    uint64_t body_id;  /* of the stored index; 0 if its digests are not wanted */
    uint64_t login_id; /* that the digests hold for; 0 for all */
};

struct body_filter *index_filter_new(const struct index_filter_params *params);
