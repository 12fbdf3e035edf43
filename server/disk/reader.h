/*
 * A run of one object's bytes, from the disk. A slice that is absent is waited for or fetched, and
 * so is one that fails its checksum. If the disk cannot take it, the rest comes straight from the
 * origin.
 */
#pragma once

#include "server/disk/slice_io.h"
#include "server/http/range.h"
#include "server/proxy/source/source.h"
#include "server/proxy/waiting.h"

struct reader {
    struct request *request;
    struct entry *entry;
    struct slice_map map;
    uint64_t offset, end;
    bool broken;

    struct task *task;
    struct slice_job *job;
    struct waiter waiter;
    uint64_t fetched_slice; /* one more than the last that it began a download at */
    struct call *direct;
    uint64_t direct_at;
};

/* `task` is deferred when there may be more to read. */
void reader_open(struct reader *reader, struct request *request, struct entry *entry,
                 struct range range, struct task *task);

/* Empty if there is nothing yet, or it is `broken`. */
struct span reader_peek(struct reader *reader);
void reader_consume(struct reader *reader, size_t length);

/* Harmless on a zeroed one, and leaves it zeroed. */
void reader_close(struct reader *reader);
