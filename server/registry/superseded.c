#include "server/registry/superseded.h"

#include "server/cache/tier.h"
#include "server/cache/update.h"

static bool is_worth_keeping(const struct cached_copy *copy)
{
    return copy->entry && copy->proof.visibility != VISIBILITY_PRIVATE &&
           body_of(copy->entry)->state == BODY_COMPLETE;
}

void superseded_keep(const struct request *request, const struct digest *new_digest,
                     int64_t asked_ns)
{
    struct cached_copy current = copies_choose(request, COPY_TO_CONFIRM_ANONYMOUSLY);
    struct cached_copy older = copies_choose(request, COPY_SUPERSEDED);
    struct record computed = record_read(RECORD_COMPUTED_DIGEST, current.meta.body_id);
    const struct cached_copy *kept = is_worth_keeping(&older) ? &older : &current;
    bool has_changed = !digests_agree(&computed.digest, new_digest);
    if (is_worth_keeping(kept) && (has_changed || (request->must_refetch && kept == &older)) &&
        !rules_are_outdated())
        copy_mark_superseded(request, kept, asked_ns);
    copy_release(&current);
    copy_release(&older);
}

void superseded_remove(const struct request *request, const struct target *target)
{
    /* Each tier may have an entry of its own. */
    for (size_t i = 0; i < TIERS_MAX; i++) {
        struct cached_copy copy = target ? copies_choose_at(request, target, COPY_SUPERSEDED)
                                         : copies_choose(request, COPY_SUPERSEDED);
        if (!copy.entry)
            return;
        update_remove_entry(copy.entry);
        copy_release(&copy);
    }
}
