/* Classifies the words in a list of hosts. */
#pragma once

#include <stdbool.h>

/* Is `word` in `words`, which has a space before and after each entry? Case is ignored. */
bool word_is_among(const char *word, const char *words);

/* Has `word` a '.' or ':' inside it? A name of one label covers a whole top-level domain, so
 * callers accept such a name only where it is clearly meant as an entry. */
bool word_has_two_labels(const char *word);

bool word_is_address(const char *word);

/* Returns false for a date, a price or a rank, although inet_aton(3) would take 1.5 for an
 * address. */
bool word_looks_like_host(const char *word);
