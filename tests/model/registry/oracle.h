/* The oracle, which judges each reply by what the upstream would have given that client. */
#pragma once

#include "tests/model/registry/knowledge.h"

/* All that the oracle needs to know of one round, beside the nodes' knowledge. */
struct evidence {
    const struct setup *setup;
    const struct round *round;
    const struct upstreams *upstreams;
    const struct exchange_log *log;
};

/* Returns NULL, or the promise that a result breaks and how. */
const char *oracle_judge(const struct evidence *evidence, const struct step *step,
                         const struct result *result);

/* Forgets the last play. */
void oracle_open(void);
