/* What each registry has served and saved since the server started. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum {
    REGISTRIES_MAX = 64,
    REGISTRY_NAME_SIZE = 32,
};

/* The master gives out the places, and workers add to them. */
struct registry_figures {
    char name[REGISTRY_NAME_SIZE]; /* empty in a free place */
    char kind[8];
    _Atomic uint64_t requests, hits, bytes, saved_bytes;
    _Atomic uint64_t covered;    /* replies that stood in for an upstream that failed */
    _Atomic uint64_t mismatches; /* bodies that did not have their digest */
    /* For the workers themselves. */
    _Atomic int64_t silent_until_ms; /* the upstream is taken to be down */
    _Atomic int64_t
        unconfirmed_ns; /* indexes from before then may be out of step with their files */
};
