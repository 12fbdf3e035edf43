/*
 * The most that one file may hold, as RLIMIT_FSIZE or the file system decides. Each process learns
 * it from a write that fails, and forgets it after a while, since it may be raised.
 */
#pragma once

#include <stddef.h>
#include <stdint.h>

/* Writes all of `data`, and returns 0 or an errno. A limit gives EFBIG, and is then known to
 * file_size_max(). Any thread may call these functions. */
int file_write(int fd, const char *data, size_t length, uint64_t offset);

/* Returns UINT64_MAX while no limit is known. */
uint64_t file_size_max(void);
