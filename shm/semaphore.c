#include "shm/semaphore.h"

#include <time.h>

enum {
    SPINS = 200,
    WAIT_NS = 5 * 1000 * 1000,
    STAND_BACK_NS = 500 * 1000,
    NS_PER_SECOND = 1000 * 1000 * 1000,
};

static void relax(void)
{
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#endif
}

/* The flag goes up before `under_repair` is read, and the master does the reverse, so at least one
 * of the two sees the other. */
static bool approach(struct guard *guard, struct slot *slot)
{
    slot->at_semaphore = true;
    crash_point();
    return !guard->under_repair;
}

static void bump_version(struct guard *guard)
{
    uint32_t version = atomic_load_explicit(&guard->version, memory_order_relaxed);
    atomic_store_explicit(&guard->version, version + 1, memory_order_release);
    atomic_thread_fence(memory_order_release);
}

static bool settle(struct guard *guard, struct slot *slot, bool taken)
{
    crash_point();
    if (taken) {
        bump_version(guard);
        slot_count(slot, COUNT_semaphore_takes, 1);
    } else {
        slot->at_semaphore = false;
    }
    return taken;
}

static bool spin(sem_t *semaphore)
{
    for (int i = 0; i < SPINS; i++) {
        if (sem_trywait(semaphore) == 0)
            return true;
        relax();
    }
    return false;
}

bool guard_try(const struct segment *segment, struct slot *slot)
{
    struct guard *guard = &segment->header->guard;
    return settle(guard, slot, approach(guard, slot) && sem_trywait(&guard->semaphore) == 0);
}

bool guard_spin(const struct segment *segment, struct slot *slot)
{
    struct guard *guard = &segment->header->guard;
    return settle(guard, slot, approach(guard, slot) && spin(&guard->semaphore));
}

bool guard_wait(const struct segment *segment, struct slot *slot)
{
    struct guard *guard = &segment->header->guard;
    if (!approach(guard, slot)) {
        settle(guard, slot, false);
        nanosleep(&(struct timespec){.tv_nsec = STAND_BACK_NS}, NULL);
        return false;
    }
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_sec += (until.tv_nsec + WAIT_NS) / NS_PER_SECOND;
    until.tv_nsec = (until.tv_nsec + WAIT_NS) % NS_PER_SECOND;
    return settle(guard, slot, sem_clockwait(&guard->semaphore, CLOCK_MONOTONIC, &until) == 0);
}

void guard_leave(const struct segment *segment, struct slot *slot)
{
    struct guard *guard = &segment->header->guard;
    journal_commit(&segment->header->journal);
    bump_version(guard);
    crash_point();
    sem_post(&guard->semaphore);
    crash_point();
    atomic_store_explicit(&slot->at_semaphore, false, memory_order_release);
}

void guard_note_death(const struct segment *segment, struct slot *slot)
{
    if (slot->at_semaphore)
        segment->header->guard.under_repair = true;
    slot->at_semaphore = false;
}

bool guard_reset(const struct segment *segment)
{
    struct header *header = segment->header;
    header->guard.version |= 1;
    bool sound = journal_roll_back(&header->journal, header, segment->size);
    header->guard.version++;
    sem_init(&header->guard.semaphore, 1, 1);
    header->guard.under_repair = false;
    return sound;
}

bool guard_repair(const struct segment *segment)
{
    if (!segment->header->guard.under_repair)
        return true;
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++)
        if (segment->slots[slot].at_semaphore)
            return false;
    bool sound = guard_reset(segment);
    assert(sound);
    return true;
}
