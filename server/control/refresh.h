/* The command that replaces the stored copies of a URL with a new one. */
#pragma once

#include "server/control/job.h"

/* "refresh URL". Answers {"status": the origin's status code}. */
void command_refresh(struct job *job);
