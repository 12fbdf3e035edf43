/* "setup [NAME]". Answers {"text": what to run on a client}. */
#pragma once

#include "server/master/job.h"

void command_setup(struct job *job);
