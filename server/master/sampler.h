/* Keeps the survey, the timeline and the league tables in the segment up to date. */
#pragma once

void observer_open(void);

/* Call it often; it does what is due. */
void observer_tend(void);
