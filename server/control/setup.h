/* The command that prints how to point a client at this server. */
#pragma once

#include "server/control/job.h"

/* "setup [NAME]". NAME is a registry, "proxy" or "certificate". Answers {"text": the commands to
 * run on a client}. */
void command_setup(struct job *job);
