/* What can be asked on the control socket. */
#pragma once

#include "server/master/job.h"

/* `words` are each ended by a NUL, and last as long as the job. */
void job_begin(struct job *job, struct span words);
