/* Why a request gets an error page of ours instead of what it asked for. */
#pragma once

#include <stdbool.h>

struct failure {
    int status;
    const char *type; /* a proxy error type of RFC 9209 */
    char detail[400]; /* a sentence, without its full stop */
};

/* Fills in `failure`. Always returns false, so that a function that fails can return the result. */
__attribute__((format(printf, 4, 5))) bool fail_with(struct failure *failure, int status,
                                                     const char *type, const char *format, ...);
