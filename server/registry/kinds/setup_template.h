/* What `cachectl setup` prints for a kind. Each kind has its template in NAME_setup.c. */
#pragma once

#include "server/config/config.h"

struct setup_template {
    const char *title;
    const char *commands; /* see ../client_setup.c for the {names} */

    /* The remaining members are optional. */
    const char *sed_address; /* limits {moves} to some lines */
    /* Writes the value of a {name} that only this kind's commands have. */
    void (*write_value)(struct buffer *out, struct span name, const struct registry *registry);
};

#define REGISTRY_KIND(name, upstream, files) extern const struct setup_template name##_setup;
#include "server/config/registry_kinds.def"
#undef REGISTRY_KIND
