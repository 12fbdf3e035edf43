/* Starting the master's children, and spacing out the restarts of one that keeps dying. */
#pragma once

#include "server/instance/accounts.h"

/* As fork(2). The child has no privileges and no descriptors but the standard ones and `keep`,
 * which is reordered; and it dies with the master. */
pid_t child_fork(const char *title, const struct accounts *accounts, int *keep, size_t keep_count);

struct backoff {
    int64_t started_ms, not_before_ms;
    uint32_t restarts;
    uint32_t quick_deaths;
};

/* Reports an unexpected end with its wait `status`, and sets when the next may start. */
void backoff_after_death(struct backoff *backoff, const char *title, pid_t pid, int status);
