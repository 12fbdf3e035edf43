/* crash_point() marks a place where the crash test makes a process die, to prove that the segment
 * can be repaired from there. Other builds compile it to nothing. */
#pragma once

#ifdef CRASH_POINTS
/* The test defines this function. */
void crash_point(void);
#else
static inline void crash_point(void)
{
}
#endif
