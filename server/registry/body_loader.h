/*
 * Reads stored indexes and manifests into memory, for the few decisions that need a whole text.
 *
 * A body on the disk takes time to read. So the user of a loader is written to be run again: it
 * asks for what it needs, stops at LOAD_PENDING, and starts over when it is notified. The loader
 * keeps each text until it is closed.
 */
#pragma once

#include "server/io/loop.h"
#include "server/registry/copies.h"
#include "server/registry/time_slice.h"

enum load_result {
    LOAD_DONE,
    LOAD_PENDING,
    LOAD_FAILED, /* the body is damaged, or too large */
};

/* The owner sets the first two members, and zeroes the rest. */
struct body_loader {
    void (*notify)(void *owner);
    void *owner;
    struct loaded_body *bodies; /* a list */
    struct task task;
    struct slice_waiter slice;
    struct timer memory_wait;
};

/* On LOAD_DONE, sets `text` to the copy's body, without its content coding. */
enum load_result body_load(struct body_loader *loader, const struct cached_copy *copy,
                           struct span *text);
/* May the owner go on with its work on the texts? If not, it is notified when it may. */
bool body_loader_has_time(struct body_loader *loader);
/* Frees the texts. The loader can then be used again. */
void body_loader_close(struct body_loader *loader);
