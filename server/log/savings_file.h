/*
 * Savings on the disk: a folder with a text file for each day in UTC, such as 2026-12-24.
 *
 *     cachectl savings 2
 *     HOUR KIND NAME REQUESTS HITS BYTES FETCHED_BYTES UNDELIVERED_BYTES CHECKSUM
 *
 * Hours and days count from 1970. Lines with the same hour, kind and name add up, so new lines are
 * appended, and a file is rewritten only to make it smaller. The checksum is the XXH32 of the line
 * up to the space before the checksum. A line that fails the check is skipped, so a torn write
 * loses only that line.
 *
 * A line of format 1 has SAVED_BYTES in place of the last two figures, and is told by its number of
 * words. A file of format 1 is relabelled when a line is added, and then has lines of both kinds.
 *
 * Each function that returns an int returns 0 or an errno.
 */
#pragma once

#include <errno.h>

#include "server/log/savings_table.h"

/* The error for a file that a later version has written. Such a file is left alone. */
#define SAVINGS_TOO_NEW EPROTO

/* Opens the folder "savings" in the directory `state`, and creates both if need be. On success, the
 * caller must close `*folder`. */
int savings_folder_open(const char *state, int *folder);

/* Appends one or more rows, which must all be of the same day. On failure, none is appended. */
int savings_file_append(int folder, const struct savings_row *rows, size_t count);

typedef void savings_row_reader(void *context, const struct savings_row *row);

/* A reader that adds each row to its context, which is a struct savings_table. */
savings_row_reader savings_table_keep;

/* Calls `reader` for each sound row of the day. A day that has no file has no rows. */
int savings_file_read(int folder, uint32_t day, savings_row_reader *reader, void *context);

/* Rewrites the day's file with its rows merged and trimmed, and removes the oldest files if there
 * are more than SAVINGS_DAYS + 1. */
int savings_file_compact(int folder, uint32_t day);
