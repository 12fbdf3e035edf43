/* The savings that the server reports through its control socket. */
#pragma once

#include <jansson.h>

#include "shm/text/units.h"
#include "tui/instance.h"

struct savings {
    json_t *answer;
    json_t *names; /* each with a name and the figures, most saved first */
    struct usage total;
    const char *caveat; /* a sentence on why some may be missing, or "" */
};

/* Returns false with `instance->problem` set. The caller frees the savings either way. */
bool savings_ask(struct savings *savings, struct instance *instance, enum usage_kind kind,
                 unsigned days, int timeout_seconds);
void savings_free(struct savings *savings);

struct usage savings_figures(const json_t *row);

/* Adds the hours up into `count` periods, the latest first. Those of a day or more begin at a local
 * midnight. */
void savings_by_period(const struct savings *savings, int hours_each, struct usage *periods,
                       int count);

/* A saving in a column: 1.5M, or -1.5M for a loss. */
struct figure format_saving(int64_t bytes);

/* A saving in words: "1.5M saved", or "a net loss of 1.5M". */
struct phrase describe_saving(int64_t bytes);

/* The saved share of the delivered bytes, or "loss". */
struct figure format_saved_share(int64_t saved, uint64_t delivered);

/* What follows "the last": "day", or "7 days". */
struct phrase savings_period(uint64_t days);
