/* Formats error messages for the operator. */
#include "server/instance/error.h"

#include <stdarg.h>
#include <stdio.h>

bool fail_because(struct error *failure, const char *format, ...)
{
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(failure->text, sizeof failure->text, format, arguments);
    va_end(arguments);
    return false;
}
