/* What is stored for one URL, or why nothing is. */
#pragma once

#include "server/control/job.h"

/* show URL */
void command_show(struct job *job);
