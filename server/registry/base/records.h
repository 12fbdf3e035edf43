/*
 * What all workers remember about registries, in a hash table in shared memory. A record is found
 * by its type and a 64-bit subject, and holds its time and perhaps a digest.
 *
 * The table takes no lock, its oldest records give way to new ones, and a restart empties it. So
 * every user must be safe when a record has gone.
 */
#pragma once

#include "server/registry/base/digest.h"

enum record_type {
    /* See listing.h. */
    RECORD_LISTED_DIGEST,    /* what an index says of a file; it may have given no digest */
    RECORD_COMPUTED_DIGEST,  /* the digest that a stored body has turned out to have */
    RECORD_ASSUMED_DIGEST,   /* the digest that was listed for a body when that was confirmed */
    RECORD_DESCRIBED_DIGEST, /* for a signature or the like: the digest of the file it is about */
    RECORD_INDEX_READ,       /* The body of an index has been read for its digests. */
    RECORD_INDEX_UNREADABLE, /* A server has a new list of files, in a format that is not read. */
    RECORD_DIGEST_MISMATCH,  /* A download did not match its digest. */
    /* See access_records.h. */
    RECORD_SAME_FOR_LOGINS,
    RECORD_STORED_SINCE_START,
    RECORD_NAME_PRIVATE,
    RECORD_NAME_DENIED,
    /* See auth/visibility.h. */
    RECORD_PACKAGE_NEEDS_REVALIDATION,
    RECORD_PACKAGE_PRIVATE,
    /* See auth/grants.h. */
    RECORD_LOGIN_VALID,
    RECORD_LOGIN_REFUSED,
    RECORD_GRANT,
    RECORD_TYPES,
};

struct record {
    struct digest digest; /* only its first bytes */
    int64_t written_ns;   /* INT64_MIN if there is no such record */
    int64_t age_ms;       /* and then INT64_MAX */
};

#define NO_RECORD ((struct record){.written_ns = INT64_MIN, .age_ms = INT64_MAX})

static inline bool record_exists(struct record record)
{
    return record.written_ns != INT64_MIN;
}

/* Call it in the master, before any worker starts. Returns false if there is no memory. */
bool records_map(void);
/* When the table was made, which is when the server started to use registries. */
int64_t records_began_ns(void);

/* Makes a subject of `text` and a `number`. Clients cannot predict it, so cannot make two collide.
 */
uint64_t record_subject(struct span text, uint64_t number);

/* `digest` may be NULL. */
void record_write(enum record_type type, uint64_t subject, const struct digest *digest);
struct record record_read(enum record_type type, uint64_t subject);
void record_erase(enum record_type type, uint64_t subject);
