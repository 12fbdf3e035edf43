/* The command that tells what is stored for one URL, or why nothing is. */
#pragma once

#include "server/control/job.h"

/* "show URL". Answers with the URL's key, and a description of each stored variant in either
 * tier. */
void command_show(struct job *job);
