/* One line on standard error that says how far a long job is, if that is a terminal. */
#pragma once

#include <stdint.h>

/* Worth calling about this often, in steps of work. */
enum {
    PROGRESS_STEP = 1 << 16
};

/* `total` is 0 if it is unknown, and `done` then counts bytes. */
void progress_show(const char *job, uint64_t done, uint64_t total);
void progress_clear(void);
