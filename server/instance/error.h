/* A message that tells the operator why something could not be done. */
#pragma once

#include <stdbool.h>

struct error {
    char text[1024];
};

/* Writes the message into `failure`, cutting it short if need be. Always returns false, so that a
 * caller can write `return ok || fail_because(...)`. */
__attribute__((format(printf, 2, 3))) bool fail_because(struct error *failure, const char *format,
                                                        ...);
