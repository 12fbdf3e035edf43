/* The command that reports the savings of the last days. */
#pragma once

#include "server/control/job.h"

/* "savings host|client|registry DAYS". Answers {"names": [...], "hours": [...], "caveat": TEXT}. */
void command_savings(struct job *job);
