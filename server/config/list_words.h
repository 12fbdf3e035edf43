/* What a word in a list of hosts looks like. */
#pragma once

#include <stdbool.h>

/* `words` has a space before and after each. Case does not count. */
bool word_is_among(const char *word, const char *words);

/* A name of one label covers a whole top-level domain, so only a line of its own may give one. */
bool word_has_two_labels(const char *word);

bool word_is_address(const char *word);

/* A date, a price or a rank is none, though a lenient reader takes 1.5 for an address. */
bool word_looks_like_host(const char *word);
