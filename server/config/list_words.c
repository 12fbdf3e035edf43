/* Tests on single words, which the readers of lists and of tables share. */
#include "server/config/list_words.h"

#include <string.h>

#include "server/io/address.h"

bool word_is_among(const char *word, const char *words)
{
    size_t length = strlen(word);
    for (const char *at = words; length > 0 && (at = strcasestr(at + 1, word));)
        if (at[-1] == ' ' && at[length] == ' ')
            return true;
    return false;
}

bool word_has_two_labels(const char *word)
{
    const char *dot = *word ? strpbrk(word + 1, ".:") : NULL;
    return dot && dot[1];
}

bool word_is_address(const char *word)
{
    return address_parse(word, &(struct in6_addr){0}) || (strstr(word, "::") && strchr(word, '%'));
}

bool word_looks_like_host(const char *word)
{
    size_t numeric = strspn(word, "0123456789.:-+ ");
    return word_has_two_labels(word) && !strchr(word, ' ') &&
           (word_is_address(word) || word[numeric] != '\0');
}
