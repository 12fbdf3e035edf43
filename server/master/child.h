/* Starts the master's children, and spaces out the restarts of one that keeps dying. */
#pragma once

#include "server/instance/accounts.h"

/* As fork(2), but the child drops its privileges, closes every descriptor except the standard ones
 * and those in `keep`, and is killed if the master dies. `keep` is sorted in the child. `title`
 * names the child in messages. */
pid_t child_fork(const char *title, const struct accounts *accounts, int *keep, size_t keep_count);

/* The restart history of one kind of child. */
struct backoff {
    int64_t started_ms;    /* when the latest child started; the caller sets it */
    int64_t not_before_ms; /* the earliest time to start the next */
    uint32_t restarts;
    uint32_t quick_deaths; /* how many children in a row have died soon after starting */
};

/* Logs the unexpected end of a child, whose `status` is from waitpid(2), and sets
 * `not_before_ms`. */
void backoff_after_death(struct backoff *backoff, const char *title, pid_t pid, int status);
