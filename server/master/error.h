/* Why something that the operator asked for could not be done. */
#pragma once

#include <stdbool.h>

struct complaint {
    char text[1024];
};

/* Returns false, for the caller to pass on. */
__attribute__((format(printf, 2, 3))) bool complain(struct complaint *complaint, const char *format,
                                                    ...);
