/* Loads an htpasswd file into an array that is sorted by name. */
#include "server/config/users.h"

#include <crypt.h>
#include <stdlib.h>

#include "server/config/listfile.h"
#include "server/config/settings.h"
#include "shm/text/words.h"

struct user_loader {
    struct arena *arena;
    struct buffer users; /* of struct user */
    const char *first_weak;
};

static bool is_usable(const char *hash)
{
    enum {
        SHORTEST_DIGEST = 22
    };
    return hash[0] == '$' && strlen(strrchr(hash, '$') + 1) >= SHORTEST_DIGEST &&
           (hash_is_apr1(hash) || crypt_checksalt(hash) != CRYPT_SALT_INVALID);
}

static const char *handle_line(void *context, char *line, uint64_t number)
{
    struct user_loader *loader = context;
    line = text_unquote(text_uncomment(line));
    if (*line == '\0')
        return NULL;
    const char *name = text_trim(strsep(&line, ":"));
    if (!line || !*name)
        return "expected NAME:HASH, as htpasswd -B writes it";
    const char *hash = text_trim(strsep(&line, ":"));
    if (hash_is_apr1(hash) && !loader->first_weak)
        loader->first_weak = arena_copy(loader->arena, name);
    if (!is_usable(hash))
        return arena_printf(loader->arena,
                            "the password of \"%.80s\" is not hashed with bcrypt or SHA-crypt, or "
                            "its hash is cut short; set "
                            "it again with htpasswd -B",
                            name);
    struct user user = {.name = arena_copy(loader->arena, name),
                        .hash = arena_copy(loader->arena, hash)};
    const void *bytes = &user;
    buffer_add(&loader->users, (struct span){bytes, sizeof user});
    return NULL;
}

static int compare_names(const void *a, const void *b)
{
    return strcmp(((const struct user *)a)->name, ((const struct user *)b)->name);
}

const struct users *users_load(struct config *config, const char *path, const char *place)
{
    struct user_loader loader = {.arena = &config->arena};
    bool read = listfile_read(config, path, place, handle_line, &loader);
    struct users *users = arena_allocate(&config->arena, sizeof *users);
    buffer_grow(&loader.users, 1);
    *users = (struct users){.count = loader.users.length / sizeof(struct user),
                            .items = arena_own(&config->arena, loader.users.data, free)};
    qsort(users->items, users->count, sizeof *users->items, compare_names);
    for (size_t i = 1; read && i < users->count; i++)
        if (compare_names(&users->items[i - 1], &users->items[i]) == 0)
            read = config_fail(config, path, "\"%.80s\" is there twice; keep one of the two",
                               users->items[i].name);
    if (loader.first_weak)
        config_remark(config,
                      "%s: warning: $apr1$ hashes, such as that of \"%.80s\", are quick to crack; "
                      "set those passwords again with htpasswd -B",
                      path, loader.first_weak);
    return read ? users : NULL;
}

const struct user *users_find(const struct users *users, const char *name)
{
    return bsearch(&(struct user){.name = name}, users->items, users->count, sizeof *users->items,
                   compare_names);
}
