/* "setup [NAME]". Answers {"text": what to run on a client}. */
#pragma once

#include "server/control/job.h"

void command_setup(struct job *job);
