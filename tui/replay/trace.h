/* A whole trace in memory, with its keys numbered from 1. */
#pragma once

#include "shm/text/lines.h"
#include "tui/replay/key_check.h"

struct trace_request {
    uint32_t object;
    uint32_t ticks; /* since the first request */
    uint64_t size;
};

struct trace_object {
    uint64_t hash;
    uint64_t size; /* as last seen */
};

/* Set the first three, as form_detect() takes the last of them, and zero the rest. */
struct trace_file {
    const char *name;
    int fd;
    struct form form;

    uint64_t unreadable;
    uint64_t first_unreadable; /* its line number */
    char first_unreadable_text[80];
    char error[320]; /* to follow its name and a colon */

    struct lines lines;
    struct sample sample;
    struct key_survey key;
    uint32_t requests;
    uint32_t repeats; /* requests for an object that this file was the first to name */
    int64_t first_ms;
    size_t sampled;     /* how many of the sample's lines have been read again */
    struct traced next; /* its next request, unless it has ended */
    bool has_ended;
    uint64_t first_host_hash;
    bool hosts_differ, has_host_name;
};

struct trace {
    struct trace_request *requests;
    struct trace_object *objects;
    uint32_t request_count, object_count;
    uint64_t bytes;
    bool has_sizes, has_times;
    bool never_repeats; /* no key comes twice, in enough requests to be worth a warning */
    bool may_mix_sites; /* files of one period give paths, and no hosts */
    uint64_t unstorable, unreadable, cut_queries;
    const struct trace_file *files;
    size_t file_count;
};

/* Reads the files as one, merged by time if they all have times. Returns false with the
 * `error` of one of them set. Either way, free the trace. */
bool trace_read(struct trace *trace, struct trace_file *files, size_t count);
void trace_free(struct trace *trace);

/* As reallocarray(3), but the program ends if memory runs out. */
void *replay_resize(void *memory, size_t count, size_t size);

/* Zeroed, and aligned to a page. Free it with replay_unmap(). */
void *replay_map(size_t size);
void replay_unmap(void *memory, size_t size);
