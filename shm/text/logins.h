/* Keeping the user name and password of a URL out of messages. A password may hold any character,
 * and the URL in a message is often malformed, so these functions hide too much when in doubt. */
#pragma once

#include <stdbool.h>

/* Overwrites with "***" the login of each URL in a whole message. The literal login "user:password"
 * stays, because messages use it in examples. */
void message_hide_logins(char *message);

struct excerpt {
    char text[201];
    bool had_login;
};

/* Returns the start of something that a person typed, for quoting in a message. A login is hidden
 * before the text is cut short, and even if the URL lacks its scheme or its end was cut off as a
 * comment. */
struct excerpt excerpt_of(const char *typed);
