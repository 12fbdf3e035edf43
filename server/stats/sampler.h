/* Keeps the survey, the timeline and the top lists in the segment up to date. */
#pragma once

/* Writes the name and explanation of each uncacheable reason into the segment, since the console
 * cannot link to the HTTP code that defines them. */
void sampler_open(void);

/* Takes whichever samples are due. Call it often. */
void sampler_poll(void);
