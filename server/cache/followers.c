#include "server/cache/followers.h"

void follower_join(struct follower *follower, const struct entry *entry)
{
    const struct tier *tier = tier_of(entry);
    follower_leave(follower);
    bool may_be_arriving = tier->is_sparse || body_of(entry)->state == BODY_FILLING;
    if (may_be_arriving && pins_add(&tier->store->pins, entry->body))
        *follower = (struct follower){.store = tier->store, .body = entry->body};
}

void follower_leave(struct follower *follower)
{
    if (follower->store)
        pins_drop(&follower->store->pins, follower->body);
    follower->store = NULL;
}

bool body_has_followers(const struct entry *entry)
{
    return pins_held_anywhere(store_of(entry)->segment, entry->body);
}
