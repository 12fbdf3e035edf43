/* Parses and formats numbers with units, as people write them: "256 MB", "1.5g", "90d", "25%". */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* Each parser returns false unless all of `text` is a number of its kind that is in range. */
bool parse_count(const char *text, uint64_t *count);
bool parse_size(const char *text, uint64_t *bytes);
bool parse_duration(const char *text, uint64_t *milliseconds); /* a bare number is seconds */
bool parse_share(const char *text, uint64_t *millionths);      /* 30 is 30%, and 0.3 is refused */

/* A formatted number. It is returned by value, so use `.text` within the same expression, or keep
 * the whole struct. */
struct figure {
    char text[24];
};

struct figure format_count(uint64_t count); /* 1,234,567 */
struct figure format_size(uint64_t bytes);  /* 1.5M */
struct figure format_duration(uint64_t milliseconds);
struct figure format_ratio(double part, double whole); /* 12.5%, or "-" if `whole` is 0 */

struct phrase {
    char text[64];
};

struct phrase format_counted(uint64_t count, const char *noun); /* 1 object, 2 objects */
