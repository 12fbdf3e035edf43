/*
 * Savings on the disk: a folder with a text file for each day in UTC, such as 2026-12-24.
 *
 *     cachectl savings 1
 *     HOUR KIND NAME REQUESTS HITS BYTES SAVED_BYTES CHECKSUM
 *
 * The hour counts from 1970. Lines add up, so they are appended as they come, and a file is only
 * written anew to make it smaller. The checksum is XXH32 of what stands before its space; a line
 * that fails it is skipped, so a torn write costs no more than itself.
 *
 * Days count from 1970 too. Each function returns 0 or an errno.
 */
#pragma once

#include <errno.h>

#include "server/log/savings_table.h"

/* The file is of a later version, and is left alone. */
#define SAVINGS_TOO_NEW EPROTO

/* Opens the folder within `state`, and makes both if need be. */
int savings_folder_open(const char *state, int *folder);

/* Appends rows that are all of one day, or nothing. */
int savings_file_append(int folder, const struct savings_row *rows, size_t count);

/* A day that has no file has no rows. */
typedef void savings_row_reader(void *context, const struct savings_row *row);
savings_row_reader savings_table_keep; /* its context is a table */
int savings_file_read(int folder, uint32_t day, savings_row_reader *reader, void *context);

/* Merges and trims that day's rows, and removes the days that no longer fit. */
int savings_file_compact(int folder, uint32_t day);
