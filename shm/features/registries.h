/* The table of registries: what each has served and saved since the server started. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum {
    REGISTRIES_MAX = 64,
    REGISTRY_NAME_SIZE = 32,
};

/* The master assigns a place to each registry, and workers add to its figures. */
struct registry_figures {
    char name[REGISTRY_NAME_SIZE]; /* empty in a free place */
    char kind[8];
    _Atomic uint64_t requests, hits, bytes, fetched_bytes;
    _Atomic uint64_t covered;    /* stored replies served because the upstream failed */
    _Atomic uint64_t mismatches; /* bodies that did not match their digest */
    _Atomic uint64_t trimmed; /* indexes that offered only what is stored, because of an outage */
    /* This is state that the workers share, and is not shown. An index that was requested before
     * this time may not match its files, and is revalidated. */
    _Atomic int64_t unconfirmed_ns;
};
