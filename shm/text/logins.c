/* Finds and hides the logins of URLs in messages. */
#include "shm/text/logins.h"

#include <stdio.h>
#include <string.h>

#define SCHEME_END "://"
#define MASK "***"

/* Returns what follows the colon in "name:word", if the word cannot be a port; or else NULL. */
static const char *password_in(const char *authority)
{
    const char *colon = authority + strcspn(authority, ":/?#[ ");
    if (*colon != ':')
        return NULL;
    return strchr("/?#, ", colon[1 + strspn(colon + 1, "0123456789")]) ? NULL : colon + 1;
}

/* Returns the length of the login at the start of the `length` bytes of `authority`, not counting
 * the '@'. Returns 0 if there is no login. */
static size_t login_length(const char *authority, size_t length)
{
    bool has_password = password_in(authority) != NULL;
    /* An '@' straight after a '/' begins a name in a path, as in npm's /@scope and Go's /@v. */
    while (length-- > 1)
        if (authority[length] == '@' && (has_password || authority[length - 1] != '/'))
            return length;
    return 0;
}

void message_hide_logins(char *message)
{
    static const char example[] = "user:password@";
    for (char *login = message; (login = strstr(login, SCHEME_END));) {
        login += strlen(SCHEME_END);
        const char *next_url = strstr(login, SCHEME_END);
        size_t length = login_length(login, next_url ? (size_t)(next_url - login) : strlen(login));
        if (length == strlen(example) - 1 && strncmp(login, example, strlen(example)) == 0)
            continue;
        size_t stars = length < strlen(MASK) ? length : strlen(MASK);
        memmove(login + stars, login + length, strlen(login + length) + 1);
        memset(login, '*', stars);
    }
}

struct excerpt excerpt_of(const char *typed)
{
    const char *scheme_end = strstr(typed, SCHEME_END);
    bool has_scheme = scheme_end && scheme_end < strchrnul(typed, '@');
    const char *start = has_scheme ? scheme_end + strlen(SCHEME_END) : typed;
    const char *end = start + login_length(start, strlen(start));
    if (end == start && has_scheme && password_in(start)) {
        start = password_in(start);
        end = start + strlen(start);
    }
    struct excerpt excerpt = {.had_login = end > start};
    snprintf(excerpt.text, sizeof excerpt.text, "%.*s%s%s", (int)(start - typed), typed,
             excerpt.had_login ? MASK : "", end);
    return excerpt;
}
