/* Why a request gets an error page of ours instead of what it asked for. */
#pragma once

#include <stdbool.h>

enum proxy_error {
    NO_PROXY_ERROR,
#define PROXY_ERROR(id, name, summary) ERROR_##id,
#include "server/request/proxy_errors.def"
#undef PROXY_ERROR
};

/* Returns "" for NO_PROXY_ERROR. */
const char *proxy_error_name(enum proxy_error error);

/* Returns a sentence about the kind of failure that anyone may be shown. */
const char *proxy_error_summary(enum proxy_error error);

struct failure {
    int status;
    enum proxy_error type;
    char detail[400]; /* a sentence, without its full stop */
};

/* Fills in `failure`. Always returns false, so that a function that fails can return the result. */
__attribute__((format(printf, 4, 5))) bool
fail_with(struct failure *failure, int status, enum proxy_error type, const char *format, ...);

/* Fills in `failure` for a request that has waited in vain for a descriptor. */
void fail_for_lack_of_descriptors(struct failure *failure, const char *reason);

/* Does the failure lie in our own resources, and so say nothing about the server that was wanted?
 */
static inline bool failure_is_shortage(const struct failure *failure)
{
    return failure->type == ERROR_OUT_OF_DESCRIPTORS;
}
