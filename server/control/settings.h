/* Reading and changing settings on a running server. Both answer {"settings": [...]}. */
#pragma once

#include "server/control/job.h"

/* get [KEY] */
void command_get(struct job *job);

/* set KEY VALUE */
void command_set(struct job *job);

/* The server may not write its own file, so `cachectl save` does. It asks what differs from the
 * file, and afterwards says each key and the value that it has written. */
void command_unsaved(struct job *job);
void command_saved(struct job *job);
