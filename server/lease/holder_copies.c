#include "server/lease/holder_copies.h"

#include "server/proxy/background_fetch.h"
#include "server/request/context.h"
#include "shm/clock.h"
#include "shm/index.h"
#include "shm/purge.h"

struct ending {
    uint64_t id, session;
    bool outdated, may_push;
};

struct renewal {
    uint64_t id, session;
    int64_t until_ms;
};

static void visit_like(struct store *store, uint64_t id,
                       void (*visit)(void *context, struct entry *entry), void *context)
{
    const struct segment *segment = store->segment;
    store_visit_bucket(store, (uint32_t)(index_bucket(segment, id) - segment->index), visit,
                       context);
}

static bool is_from(const struct entry *entry, uint64_t id, uint64_t session)
{
    return entry->rank.hash == id && entry->facts.has_note && entry_note(entry).session == session;
}

/* An object that differs at every fetch would otherwise be pushed round and round for ever. */
static bool may_push(uint64_t id)
{
    enum {
        GAP_MS = 100,
        BURST = 20
    };
    static int64_t due_ms[4096];
    int64_t *due = &due_ms[id % (sizeof due_ms / sizeof *due_ms)];
    *due = *due > loop_now_ms() ? *due : loop_now_ms();
    if (*due > loop_now_ms() + BURST * GAP_MS)
        return false;
    *due += GAP_MS;
    return true;
}

static void end_entry(void *context, struct entry *entry)
{
    const struct ending *ending = context;
    if (!is_from(entry, ending->id, ending->session))
        return;
    entry_end_lease(entry);
    if (ending->outdated && purge_entry(&proxy.store, entry) && entry_note(entry).pushed &&
        ending->may_push)
        background_fetch_start(&(struct background_fetch){entry->scope, span_of(entry_key(entry)),
                                                          span_of(entry_variant(entry)),
                                                          .unless_stored = true},
                               NULL, NULL);
}

/* The mark comes first, and stops a reply that is still on its way from being stored. */
static void end_leases(struct ending *ending)
{
    purge_mark(&proxy.store, ending->id);
    visit_like(&proxy.store, ending->id, end_entry, ending);
}

void copies_drop(uint64_t id, uint64_t session)
{
    end_leases(&(struct ending){id, session, true, may_push(id)});
}

void copies_release(uint64_t id, uint64_t session)
{
    end_leases(&(struct ending){id, session});
}

static void mark_as_asked(void *context, struct entry *entry)
{
    const struct renewal *renewal = context;
    if (is_from(entry, renewal->id, renewal->session))
        *entry_lease_word(entry) |= LEASE_ASKED;
}

void copies_await_renewal(uint64_t id, uint64_t session)
{
    visit_like(&proxy.store, id, mark_as_asked, &(struct renewal){id, session});
}

/* The grantor has renewed whatever lease it had by that id. That is this copy's own only if the
 * copy was here when we asked, and its lease has run without a break until now. */
static void renew_entry(void *context, struct entry *entry)
{
    const struct renewal *renewal = context;
    if (is_from(entry, renewal->id, renewal->session) && *entry_lease_word(entry) & LEASE_ASKED &&
        entry_leased_until_ms(entry) > clock_ms())
        entry_renew_lease(entry, renewal->until_ms);
}

void copies_renew(uint64_t id, uint64_t session, int64_t until_ms)
{
    visit_like(&proxy.store, id, renew_entry, &(struct renewal){id, session, until_ms});
}
