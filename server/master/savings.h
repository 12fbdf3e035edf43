/* Gathering what the workers count, keeping it in [server] state, and answering for it. */
#pragma once

#include "server/master/job.h"
#include "shm/segment/segment.h"

/* Takes what the workers of a killed server had counted. Call it before the segment is repaired. */
void savings_recover(const struct segment *segment);

void savings_poll(void);
void savings_close(void);

/* Its words are a kind, such as "host", and a number of days. */
void command_savings(struct job *job);
