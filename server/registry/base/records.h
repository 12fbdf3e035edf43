/*
 * What all workers remember about registries, in a hash table in shared memory. A record is found
 * by its type and a 64-bit subject, and holds its time and perhaps a digest.
 *
 * The table takes no lock, and its oldest records give way to new ones. So every user must be safe
 * when a record has gone. Only what is known of content outlasts a restart, and nothing that says
 * who may have it.
 */
#pragma once

#include "server/config/config.h"
#include "server/registry/base/digest.h"

enum record_type {
    /* These are the lasting records. Their numbers go into record_file.h's keys, and must not
     * change. See listing.h, and links.h for the last. */
    RECORD_LISTED_DIGEST,    /* what an index says of a file; it may have given no digest */
    RECORD_PUBLIC_LINK,      /* a public index has linked to a file with this query */
    RECORD_COMPUTED_DIGEST,  /* the digest that a stored body has turned out to have */
    RECORD_ASSUMED_DIGEST,   /* the digest that was listed for a body when that was confirmed */
    RECORD_DESCRIBED_DIGEST, /* for a signature or the like: the digest of the file it is about */
    RECORD_TOLERATED_DIGEST, /* a listed digest that a body differs from, and is served under */
    RECORD_INDEX_UNREADABLE, /* a server has a new index, in a format that is not read */
    RECORD_ALIAS_ISSUED,
    /* See listing.h. */
    RECORD_LAST_DOWNLOAD, /* the digest of the last body under a key, where digests are advisory */
    RECORD_INDEX_READ,    /* an index's body has been read for its digests */
    RECORD_LISTING_REPLACED, /* a list of a signed index has been given another digest */
    RECORD_DIGEST_MISMATCH,  /* a download has been refused, since it did not match its digest */
    RECORD_MISMATCH_REPORTED,
    /* See figures.h, tag_history.h, index_set.h and passing_on.c, in that order. */
    RECORD_TRIMMING_REPORTED,
    RECORD_TAG_OF_LOGIN,
    RECORD_FOLDER_USED,
    RECORD_WHOLE_FETCH_STARTED,
    /* See bases.c and index_job.c. */
    RECORD_BASE_SEEN,
    RECORD_REWRITING_FAILED,
    /* See access_records.h. */
    RECORD_SAME_FOR_LOGINS,
    RECORD_STORED_SINCE_START,
    RECORD_NAME_PRIVATE,
    RECORD_PACKAGE_NEEDS_TOKEN,
    RECORD_NAME_DENIED,
    RECORD_NAME_WITHDRAWN,
    /* See upstream_health.h. */
    RECORD_SERVER_HEARD,
    RECORD_SERVER_SILENT,
    RECORD_SERVER_DOWN,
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
    struct digest digest; /* only the first bytes are kept */
    int64_t written_ns;   /* INT64_MIN if there is no such record */
    int64_t age_ms;       /* INT64_MAX if there is no such record */
};

#define NO_RECORD ((struct record){.written_ns = INT64_MIN, .age_ms = INT64_MAX})

static inline bool record_exists(struct record record)
{
    return record.written_ns != INT64_MIN;
}

/* Maps the table. The master must call this before any worker starts. Returns false if there is no
 * memory. */
bool records_map(void);
/* Restores the lasting records, and keeps new ones from now on. The master calls this once, before
 * any record is written. Returns what record_file_open() does. */
int records_restore(const struct config *config);
size_t records_size(void);
/* Returns when the table was made, which is when the server started to use registries. */
int64_t records_began_ns(void);

/* Hashes `text` and `number` to a subject. The hash is keyed, so clients cannot make
 * two collide. */
uint64_t record_subject(struct span text, uint64_t number);

/* Replaces any record of the same type and subject. `digest` may be NULL. */
void record_write(enum record_type type, uint64_t subject, const struct digest *digest);
/* Does the same, with another time than the present. */
void record_write_dated(enum record_type type, uint64_t subject, const struct digest *digest,
                        int64_t written_ns);
struct record record_read(enum record_type type, uint64_t subject);
void record_erase(enum record_type type, uint64_t subject);
