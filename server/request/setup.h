/* The instructions that tell a client how to use this gateway, while they are being written. */
#pragma once

#include "server/config/config.h"

/* Commands that edit files stand between these. A failure then stops them before they write half a
 * file, and neither that nor their variables reach the shell that they were pasted into. */
#define SETUP_SUBSHELL_START "(\nset -e\n"
#define SETUP_SUBSHELL_END ")\n"
/* Sets $sudo. In a container, the user is often root and there is no sudo. */
#define SETUP_FIND_SUDO "sudo=$(command -v sudo || true)\n"

struct setup {
    struct buffer text;
    bool is_html;
    const char *only; /* the name of the one part that is wanted, or NULL for all */
    size_t parts;     /* written so far */
};

/* Adds one part. `commands` are lines for a shell. */
void setup_add(struct setup *setup, const char *name, const char *title, struct span commands);
/* Writes the URL by which a client that knows the gateway as `base` reaches `endpoint`. */
void setup_write_url(struct buffer *out, const struct url *base, const struct endpoint *endpoint,
                     bool is_secure);
