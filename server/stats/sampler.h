/* Keeps the survey, the timeline and the top lists in the segment up to date. */
#pragma once

void sampler_open(void);

/* Call it often; it does what is due. */
void sampler_poll(void);
