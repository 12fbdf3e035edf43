/* Which fields of a request are credentials, and where they may be sent. Any end-to-end field
 * counts as a credential unless credentials.c lists it as harmless. A "login" is all the
 * credentials of one request. A "section" is one [registry] section of the configuration. */
#pragma once

#include "server/registry/kinds/kind.h"

/* Does the request have any credential? */
bool credentials_are_in(const struct head *head);
/* Does the request have a credential in a field other than Authorization and Cookie? */
bool credentials_are_custom(const struct head *head);
/* Adds the request's credentials to `out`, as whole lines. OUTAGE_TOKEN, the dummy that we hand out
 * while a token service is down, is left out. */
void credentials_write(struct buffer *out, const struct head *head);
/* Hides the credentials, so that no part of the proxy sends them on or selects a variant
 * by them. */
void credentials_hide(struct head *head);
/* Returns a keyed hash of a login's lines, so that records and stored objects need never hold the
 * login itself. The result is 0 only if there are no lines. */
uint64_t credentials_login_id(struct span lines);

/* Hides the fields that say how the client has reached us, other than X-Forwarded-For. An upstream
 * builds its links from those fields, and its reply is stored for all clients. */
void credentials_hide_forwarding(struct head *head);

/* Which of a section's servers a request is for. */
enum server_role {
    SERVER_MAIN,             /* the section's first upstream, or another path on that host */
    SERVER_DOWNLOADS,        /* another host of the section's, such as one for its files */
    SERVER_OF_OTHER_SECTION, /* the upstream of another section */
};

/* Hides Cookie, and any other credential that the client would not have sent to the real server. A
 * client that uses the gateway's own address sees all of a section's servers as one, and so sends
 * its login for each. */
void credentials_confine(struct head *head, const struct registry *registry,
                         const struct path_info *path, enum server_role server);
