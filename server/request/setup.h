/* Instructions for clients, as they are being written. */
#pragma once

#include "server/config/config.h"

struct setup {
    struct buffer text;
    bool is_html;
    const char *only; /* the one part that is wanted, or NULL */
    size_t parts;
};

/* `commands` are lines for a shell. */
void setup_add(struct setup *setup, const char *name, const char *title, struct span commands);
/* Writes the URL by which a client that knows the gateway as `base` reaches `endpoint`. */
void setup_write_url(struct buffer *out, const struct url *base, const struct endpoint *endpoint,
                     bool is_secure);
