/* Why something that the operator asked for could not be done. */
#pragma once

#include <stdbool.h>

struct error {
    char text[1024];
};

/* Returns false, for the caller to pass on. */
__attribute__((format(printf, 2, 3))) bool fail_because(struct error *failure, const char *format,
                                                        ...);
