/* Strings for tests, which need not be freed one by one. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Memory from these lasts until the same thread calls text_forget(). */
__attribute__((format(printf, 1, 2))) char *text(const char *format, ...);
char *text_repeat(const char *piece, size_t count);
void *text_keep(void *allocated);
void text_forget(void);

/* "" if it cannot be read. */
char *read_file(const char *path);
void write_file(const char *path, const void *data, size_t length);
void write_text_file(const char *path, const char *contents);

size_t count_in(const char *whole, const char *part);

/* The bytes of the test body `seed`, from `offset` on. They are letters, so a body is a string. */
void pattern_fill(char *out, uint64_t seed, uint64_t offset, size_t length);
bool pattern_matches(const char *data, uint64_t seed, uint64_t offset, size_t length);
char *pattern(uint64_t seed, uint64_t offset, size_t length);

_Noreturn void give_up(const char *what);

/* Ends the program if `holds` is false: the test's own surroundings are broken. */
static inline void require(bool holds, const char *what)
{
    if (!holds)
        give_up(what);
}
