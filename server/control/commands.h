/* The table of commands that the control socket takes. */
#pragma once

#include "server/control/job.h"

/* Begins the command in `words`, or fails the job if the command is unknown or the client may not
 * run it. Each word is ended by a NUL. The job points into `words` until it has its answer. */
void job_begin(struct job *job, struct span words);

/* Sets the function that begins the command "reload". Reloading is the work of server/master/,
 * which this folder may not include. Call this before the first command can arrive. */
void commands_set_reload(void (*begin)(struct job *job));
