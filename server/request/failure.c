#include "server/request/failure.h"

#include <stdarg.h>
#include <stdio.h>

bool fail_with(struct failure *failure, int status, const char *type, const char *format, ...)
{
    failure->status = status;
    failure->type = type;
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(failure->detail, sizeof failure->detail, format, arguments);
    va_end(arguments);
    return false;
}
