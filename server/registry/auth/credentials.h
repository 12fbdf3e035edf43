/* Which fields of a request are credentials, and where they may be sent. */
#pragma once

#include "server/registry/kinds/kind.h"

/* Any field counts as a credential unless it is on the list of harmless ones. */
bool credentials_are_in(const struct head *head);
/* Is any in a field other than Authorization and Cookie? */
bool credentials_are_custom(const struct head *head);
/* Adds them to `out`, as whole lines. */
void credentials_write(struct buffer *out, const struct head *head);
/* After this, no part of the proxy sends them on or selects a variant by them. */
void credentials_hide(struct head *head);
/* Names a login by a keyed hash of its lines, so that the login itself need never be kept. Returns
 * 0 if there are no lines. */
uint64_t credentials_login_id(struct span lines);

/* Hides Forwarded and most X-Forwarded fields. An upstream builds its links from those, and what
 * it builds is stored for all clients. */
void credentials_hide_forwarding(struct head *head);

/* Which of a section's servers a request is for. */
enum server_role {
    SERVER_UPSTREAM,         /* the section's first upstream, or another path on that host */
    SERVER_FILES,            /* another host of the section's */
    SERVER_OF_OTHER_SECTION, /* the upstream of another section */
};

/* For a request to the gateway's own address. All of a section's servers look like one to such a
 * client, so it sends its login for each. This hides what it would not have sent to the real one.
 */
void credentials_confine(struct head *head, const struct registry *registry,
                         const struct path_info *path, enum server_role server);
