/* The proxy's users and their password hashes, from an htpasswd file. */
#pragma once

#include "server/config/config.h"

struct user {
    const char *name, *hash;
};

LIST_OF(users, struct user);

static inline bool hash_is_apr1(const char *hash)
{
    return strncmp(hash, "$apr1$", strlen("$apr1$")) == 0;
}

/* Returns NULL with `config->error` set. The configuration owns the result. */
const struct users *users_load(struct config *config, const char *path, const char *place);

const struct user *users_find(const struct users *users, const char *name);
