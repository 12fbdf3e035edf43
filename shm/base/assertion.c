#include "shm/base/assertion.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

void (*assertion_describe_context)(char *text, size_t size);

void assertion_failed(const char *file, int line, const char *condition)
{
    char context[512] = "";
    void (*describe)(char *, size_t) = assertion_describe_context;
    /* An assertion that fails while the context is being described must not describe it again. */
    assertion_describe_context = NULL;
    if (describe)
        describe(context, sizeof context);
    fprintf(stderr, "%s: %s:%d: Assertion failed: %s%s%s\n", program_invocation_short_name, file,
            line, condition, *context ? "; " : "", context);
    abort();
}
