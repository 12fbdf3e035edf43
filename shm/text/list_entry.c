/* Checks the form of an entry of a [list] section. */
#include "shm/text/list_entry.h"

#include <stdint.h>
#include <string.h>

#define NAME_CHARACTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_."

bool list_entry_is_valid(const char *text)
{
    size_t length = strlen(text);
    if (length == 0 || length > UINT8_MAX)
        return false;
    if (*text == '[')
        return strchr(text, ':') &&
               strcmp(text + 1 + strspn(text + 1, "0123456789abcdefABCDEF:."), "]") == 0;
    return strspn(text, NAME_CHARACTERS) == length && text[length - 1] != '.';
}
