/*
 * What all workers remember of registries: the digests that indexes have given, and the logins that
 * upstreams have accepted. It takes no lock, the oldest notes give way, and a restart loses all.
 */
#pragma once

#include "server/registry/target.h"

enum note_kind {
    NOTE_LISTED,    /* the digest that an index gives a file, or none */
    NOTE_FOUND,     /* that which a stored version has turned out to have */
    NOTE_DESCRIBES, /* that of the file which a stored version is about */
    NOTE_READ,      /* a version of an index has been read for digests */
    NOTE_UNREAD,    /* a server has a new list of files, in a form that is not read */
    NOTE_MISMATCH,  /* a file has lacked its digest */
    /* These have a table of their own, which no large index can flood. */
    NOTE_ACCEPTED,
    NOTE_REFUSED,
};

struct note {
    struct digest digest; /* its first bytes */
    int64_t at_ns;        /* INT64_MIN if there is no such note */
    int64_t age_ms;       /* and then INT64_MAX */
};

#define NO_NOTE ((struct note){.at_ns = INT64_MIN, .age_ms = INT64_MAX})

/* Call it in the master, before any worker starts. Returns false if there is no memory. */
bool notes_map(void);
/* `digest` may be NULL. */
void note_write(enum note_kind kind, uint64_t subject, const struct digest *digest);
struct note note_read(enum note_kind kind, uint64_t subject);

/* The subjects of a file, however its path is spelled, of its server, and of a crate by
 * NAME-VERSION. */
uint64_t subject_of_file(const struct target *target);
uint64_t subject_of_server(const struct target *target);
uint64_t subject_of_crate(const struct registry *registry, struct span name);
