/* Examples of what Squid's regular expressions match. */
#pragma once

/* Returns a short text that `posix` is likely to match. It must have passed regex_translate(). */
const char *regex_example(const char *posix);
