/* Purges that an operator asks for. */
#pragma once

#include "server/master/job.h"

/* purge url|key|prefix|host|tag|all WHAT. Answers {"purged": N}. */
void command_purge(struct job *job);

/* What must happen between a purge and its answer. */
struct aftermath {
    uint64_t position; /* in the bulletin */
    uint64_t sync;
};

struct posting;
struct aftermath aftermath_begin(const struct posting *posting);
bool aftermath_is_over(const struct aftermath *aftermath);
