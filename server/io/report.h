/* The daemon's own messages. */
#pragma once

/* Writes one line to standard error in one call, so that lines of several processes never mix. */
__attribute__((format(printf, 1, 2))) void report(const char *format, ...);
