/* Regular expressions, as settings hold them. read_pattern() of types.h compiles one. */
#pragma once

#include "server/http/buffer.h"

struct pcre2_real_code_8;

/* Does `pattern` match anywhere in `text`? Returns `on_error` if PCRE2 gives up, as it does after
 * too much backtracking. */
bool pattern_finds(const struct pcre2_real_code_8 *pattern, struct span text, bool on_error);

/* Sets `result` to `text` with its first match replaced, or leaves `result` alone if that fails or
 * gives an empty text. Call it only once pattern_finds() has been tried on `text`. */
void pattern_substitute(const struct pcre2_real_code_8 *pattern, const char *replacement,
                        struct span text, struct buffer *result);

/* Returns the first '$' of `replacement` that names no group of `pattern`, or NULL. */
const char *pattern_bad_reference(const struct pcre2_real_code_8 *pattern, const char *replacement);
