/* A whole trace in memory, with its keys numbered from 1. */
#pragma once

#include "tui/replay/formats.h"

struct trace_request {
    uint32_t object;
    uint32_t ticks; /* since the first request */
    uint64_t size;
};

struct trace_object {
    uint64_t hash;
    uint64_t size; /* as last seen */
};

struct trace {
    struct trace_request *requests;
    struct trace_object *objects;
    uint32_t request_count, object_count;
    uint64_t bytes;
    bool has_sizes, has_times;
    enum trace_format format;
    uint64_t unstorable, unreadable;
    uint64_t first_unreadable; /* its line number */
    char first_unreadable_text[80];
    char error[160]; /* why the trace as a whole could not be read */
};

/* Returns false with `error` set. Either way, free the trace. */
bool trace_read(struct trace *trace, int fd);
void trace_free(struct trace *trace);

/* As reallocarray(3), but the program ends if memory runs out. */
void *replay_resize(void *memory, size_t count, size_t size);

/* Zeroed, and aligned to a page. Free it with replay_unmap(). */
void *replay_map(size_t size);
void replay_unmap(void *memory, size_t size);
