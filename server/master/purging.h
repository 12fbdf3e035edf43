/* Purges that an operator asks for. */
#pragma once

#include "server/master/job.h"

/* purge url|key|prefix|host|tag|all WHAT. Answers {"purged": N}. */
void command_purge(struct job *job);
