/* The scanners of the three syntaxes, and what they share. Only this folder includes this file. */
#pragma once

#include "server/registry/index/reader.h"
#include "shm/base/assertion.h"

/* Each scanner reads all of `text`, which may begin and end anywhere in the index. */
void index_scan_json(struct index_reader *reader, struct span text, struct buffer *out);
void index_scan_markup(struct index_reader *reader, struct span text, struct buffer *out);
void index_scan_lines(struct index_reader *reader, struct span text, struct buffer *out);

/* Adds `text` to `reader->held`, as part of a string, tag or line that is not yet complete. Beyond
 * INDEX_HELD_MAX, the held text and `text` are passed on instead, and `has_overflowed` is set. */
void index_hold(struct index_reader *reader, struct span text, struct buffer *out);

/* Adds `text` to `out` if the format has links. Other formats are only read, and write nothing. */
void index_pass_on(const struct index_reader *reader, struct span text, struct buffer *out);
