/* Memory and strings that last until the import ends. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

void *scratch_allocate(size_t size); /* zeroed */
__attribute__((format(printf, 1, 2))) char *scratch_printf(const char *format, ...);
void scratch_free_all(void);

/* Returns `items`, or a copy of it, with room for one more. */
void *scratch_grow(void *items, size_t count, size_t size);

#define ARRAY_OF(type)                                                                             \
    {                                                                                              \
        type *items;                                                                               \
        size_t count;                                                                              \
    }

#define APPEND(array, ...)                                                                         \
    do {                                                                                           \
        __typeof__(*(array)->items) appended = __VA_ARGS__;                                        \
        (array)->items =                                                                           \
            scratch_grow((array)->items, (array)->count, sizeof(__typeof__(appended)));            \
        (array)->items[(array)->count++] = appended;                                               \
    } while (0)

struct strings ARRAY_OF(const char *);

char *strings_join(struct strings strings, const char *joint);
bool strings_have(struct strings strings, const char *text); /* in any letter case */

/* Those after the first `count`, which must not be appended to. */
struct strings strings_after(struct strings strings, size_t count);

/* Returns whether `word`, in any letter case, is among the space-separated `words`. */
bool is_among(const char *word, const char *words);

/* What follows `prefix` in `text`, or NULL if it starts otherwise. */
const char *after_prefix(const char *text, const char *prefix);
