/* The disk writer's inbox. It takes no lock, so a process may die anywhere in these functions. */
#include "server/disk/inbox.h"

#include <stddef.h>
#include <sys/eventfd.h>
#include <sys/mman.h>

#include "shm/base/assertion.h"

enum {
    PROBES = 16
};

struct inbox *inbox_open(void)
{
    struct inbox *inbox =
        mmap(NULL, sizeof *inbox, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    if (inbox == MAP_FAILED)
        return NULL;
    inbox->wakeup = eventfd(0, EFD_NONBLOCK | EFD_CLOEXEC);
    return inbox->wakeup < 0 ? NULL : inbox;
}

void inbox_wake_writer(struct inbox *inbox)
{
    if (!atomic_exchange(&inbox->is_woken, true))
        eventfd_write(inbox->wakeup, 1);
}

/* Adds `hash` to the set, unless it is there. Returns false if no bucket near its own is free. */
static bool add(struct notices *notices, uint64_t hash)
{
    for (uint64_t probe = 0; probe < PROBES; probe++) {
        uint64_t seen = 0;
        if (atomic_compare_exchange_strong(&notices->hashes[(hash + probe) % INBOX_BUCKETS], &seen,
                                           hash) ||
            seen == hash)
            return true;
    }
    return false;
}

void inbox_post(struct inbox *inbox, enum notice_kind kind, uint64_t hash)
{
    ASSERT(kind < NOTICE_KINDS);
    struct notices *notices = &inbox->notices[kind];
    if (!add(notices, hash))
        notices->overflowed = true;
    notices->any = true;
    inbox_wake_writer(inbox);
}

void inbox_clear_wakeup(struct inbox *inbox)
{
    eventfd_read(inbox->wakeup, &(eventfd_t){0});
    inbox->is_woken = false;
}

bool inbox_take(struct inbox *inbox, enum notice_kind kind, void (*take)(uint64_t hash))
{
    ASSERT(kind < NOTICE_KINDS);
    struct notices *notices = &inbox->notices[kind];
    if (!atomic_exchange(&notices->any, false))
        return true;
    for (size_t i = 0; i < INBOX_BUCKETS; i++)
        if (notices->hashes[i])
            take(atomic_exchange(&notices->hashes[i], 0));
    return !atomic_exchange(&notices->overflowed, false);
}

void inbox_record_reply(struct inbox *inbox, uint64_t hash, int64_t requested_ns)
{
    if (inbox_has_later_reply(inbox, hash, requested_ns))
        return;
    inbox->replies[hash % INBOX_BUCKETS].requested_ns = requested_ns;
    inbox->replies[hash % INBOX_BUCKETS].hash = hash;
}

bool inbox_has_later_reply(const struct inbox *inbox, uint64_t hash, int64_t requested_ns)
{
    return inbox->replies[hash % INBOX_BUCKETS].hash == hash &&
           inbox->replies[hash % INBOX_BUCKETS].requested_ns > requested_ns;
}
