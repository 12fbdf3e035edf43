/* What can be asked on the control socket. */
#pragma once

#include "server/control/job.h"

/* `words` are each ended by a NUL, and last as long as the job. */
void job_begin(struct job *job, struct span words);

/* Sets the function that begins the command "reload". Reloading is the work of server/master/,
 * which this folder may not include. Call this before the first command can arrive. */
void commands_set_reload(void (*begin)(struct job *job));
