/* What is stored for one URL, or why nothing is. */
#pragma once

#include "server/master/job.h"

/* show URL */
void command_show(struct job *job);
