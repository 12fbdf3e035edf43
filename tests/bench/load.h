/* Load: each connection has at most one request under way, and every reply is checked. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "tests/bench/link.h"

struct load {
    struct link_target target;
    unsigned connections;
    /* Requests a second, at random times whatever the server's pace. With 0, each connection asks
     * again as soon as it has its reply. */
    unsigned rate;
    bool reconnects; /* for each request */
    uint32_t objects;
    bool zipf, in_order; /* otherwise objects are equally likely */
    const char *body;    /* of every reply */
    size_t body_length;
};

struct load_result {
    unsigned long requests, faults;
    double seconds, p99_us;
};

struct load_run;

/* Opens the connections. */
struct load_run *load_begin(const struct load *load);

/* Runs until the time or the count is up, and then waits for the replies under way. */
struct load_result load_drive(struct load_run *run, double seconds, unsigned long most_requests);

void load_end(struct load_run *run);
