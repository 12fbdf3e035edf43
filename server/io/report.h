/* The daemon's own log messages, as opposed to the access log. */
#pragma once

/* Writes one line to standard error in one call, so that lines of several processes never mix. */
__attribute__((format(printf, 1, 2))) void report(const char *format, ...);
