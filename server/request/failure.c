#include "server/request/failure.h"

#include <stdarg.h>
#include <stdio.h>

#include "shm/base/assertion.h"

static const struct {
    const char *name, *summary;
} errors[] = {
    [NO_PROXY_ERROR] = {.name = "", .summary = ""},
#define PROXY_ERROR(id, word, text) [ERROR_##id] = {.name = (word), .summary = (text)},
#include "server/request/proxy_errors.def"
#undef PROXY_ERROR
};

const char *proxy_error_name(enum proxy_error error)
{
    ASSERT(error < sizeof errors / sizeof *errors);
    return errors[error].name;
}

const char *proxy_error_summary(enum proxy_error error)
{
    ASSERT(error < sizeof errors / sizeof *errors);
    return errors[error].summary;
}

bool fail_with(struct failure *failure, int status, enum proxy_error type, const char *format, ...)
{
    ASSERT(status >= 400 && type != NO_PROXY_ERROR);
    failure->status = status;
    failure->type = type;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(failure->detail, sizeof failure->detail, format, arguments);
    va_end(arguments);
    return false;
}

void fail_for_lack_of_descriptors(struct failure *failure, const char *reason)
{
    fail_with(failure, 503, ERROR_OUT_OF_DESCRIPTORS, "%s: %s",
              proxy_error_summary(ERROR_OUT_OF_DESCRIPTORS), reason);
}
