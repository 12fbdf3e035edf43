/* Places where a test build can be made to die. Other builds compile them to nothing. */
#pragma once

#ifdef CRASH_POINTS
/* Supplied by the test. */
void crash_point(void);
#else
static inline void crash_point(void)
{
}
#endif
