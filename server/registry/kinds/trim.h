/*
 * Trimming an index leaves out the versions whose files are not stored, so that in an outage a
 * client chooses among those that it can get. Only indexes that nobody signs can be trimmed. Each
 * kind with such an index has its function in NAME_trim.c. It runs on a thread.
 */
#pragma once

#include "server/http/buffer.h"

struct trimmer {
    /* Is the file at `link` stored? A relative link is relative to the index. */
    bool (*is_stored)(struct trimmer *trimmer, struct span link);
    struct span package; /* that the index's path names */
    struct span
        config_text; /* the text of the index type's `config_path`, such as Cargo's config.json */
    size_t kept, withheld; /* the function counts here what it offers, and what it does not */
};

/* Writes the trimmed form of the whole index `text`. The caller uses the result only if something
 * has been kept and something withheld. */
typedef void trim_function(struct trimmer *trimmer, struct span text, struct buffer *out);

trim_function cargo_trim, go_trim, maven_trim, npm_trim, pypi_trim;

/* Counts a version, and returns `keeps`. */
static inline bool trimmer_count(struct trimmer *trimmer, bool keeps)
{
    trimmer->kept += keeps;
    trimmer->withheld += !keeps;
    return keeps;
}
