/* The command that purges objects. */
#pragma once

#include "server/control/job.h"

struct purge;

/* "purge url|key|prefix|host|tag|registry|all WHAT". Answers {"purged": N, "passed_on": BOOL}, with
 * a "hint" if nothing matched and one can be given. */
void command_purge(struct job *job);

/* Returns true once the purge would outlast a crash and no lease stands against it. Fails the job
 * if the purge could not be recorded on the disk. */
bool purge_has_succeeded(struct job *job, const struct purge *purge);
