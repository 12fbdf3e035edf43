#include "server/request/failure.h"

#include <stdarg.h>
#include <stdio.h>

#include "shm/base/assertion.h"

const char *proxy_error_name(enum proxy_error error)
{
    static const char *const names[] = {
        [NO_PROXY_ERROR] = "",
#define PROXY_ERROR(id, name) [ERROR_##id] = name,
#include "server/request/proxy_errors.def"
#undef PROXY_ERROR
    };
    ASSERT(error < sizeof names / sizeof *names);
    return names[error];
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
