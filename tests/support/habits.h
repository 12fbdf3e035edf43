/* An upstream whose every reply is a function of the request, and which keeps what it was sent. */
#pragma once

#include "tests/support/origin.h"

#define OWNER "Authorization: Bearer owner\r\n"
#define DATED "Last-Modified: Mon, 01 Jan 2024 00:00:00 GMT\r\n"

/* Returns a whole reply. For a HEAD, its body is left out. */
typedef const char *habit(struct message request);

/* It may be called again, to change the habit. */
void origin_has_habit(struct origin *origin, habit *answer);

/* The heads of the requests since the last call that have `part` in them, one after another. */
const char *habit_take_requests(const char *part);

/* Is `part` anywhere in the request's head? */
bool asks(struct message request, const char *part);

habit habit_of_outage;
/* Gives "secret" to OWNER, and 401 to all others. */
habit habit_of_owner_only;
