/* The commands that read and change settings on a running server. Each answers {"settings":
 * [...]}. */
#pragma once

#include "server/control/job.h"

/* "get [KEY]". Describes one setting, or all. */
void command_get(struct job *job);

/* "set KEY VALUE". Changes a live setting until the next reload. */
void command_set(struct job *job);

/* "unsaved" and "saved KEY VALUE". The server may not write its own configuration file, so
 * `cachectl save` does. That program asks with "unsaved" which settings differ from the file, and
 * reports with "saved" each value that it has written. */
void command_unsaved(struct job *job);
void command_saved(struct job *job);
