/* Reading and changing settings on a running server. Both answer {"settings": [...]}. */
#pragma once

#include "server/master/job.h"

/* get [KEY] */
void command_get(struct job *job);

/* set KEY VALUE */
void command_set(struct job *job);
