/* Purges that an operator asks for. */
#pragma once

#include "server/control/job.h"

/* purge url|key|prefix|host|tag|all WHAT. Answers {"purged": N}. */
void command_purge(struct job *job);

/* Fails the job if the purge has failed. Returns true once it has succeeded. */
struct purge;
bool purge_has_succeeded(struct job *job, const struct purge *purge);
