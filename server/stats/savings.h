/*
 * The figures that the master derives from what the workers count in the segment.
 *
 * savings.c takes each worker's counts by host, client and registry about once a second, and
 * appends them to the files in [server] state. It passes the same counts to losses.c, which keeps
 * the totals behind the advice of `cachectl stats`. sampler.c, on its own, keeps the timeline, the
 * survey and the top lists that the console shows. The master's loop polls savings.c and sampler.c.
 */
#pragma once

#include "server/log/savings_file.h"
#include "shm/segment/segment.h"

/* Takes what the workers of a killed server had counted. Call it before the segment is repaired. */
void savings_recover(const struct segment *segment);

/* Collects the workers' counts and updates the losses, if that is due. Call it often. */
void savings_poll(void);

/* Collects the workers' counts now, so that a query sees all of them. */
void savings_collect(void);

/* Collects for the last time, and compacts the current file. */
void savings_close(void);

/* Returns the number of hours since 1970, by which rows are dated. */
uint32_t savings_hour_now(void);

/* Passes `reader` each row in the file of `day`, which counts from 1970. Returns 0 or an errno. */
int savings_read_day(uint32_t day, savings_row_reader *reader, void *context);

/* Passes `reader` each row that has been collected and is in no file. */
void savings_read_unwritten(savings_row_reader *reader, void *context);

/* Returns the errno of the last attempt to write the files, or 0 if that succeeded. */
int savings_write_error(void);

/* As strerror(), for the errors of the functions above. */
const char *savings_explain_error(int error);
