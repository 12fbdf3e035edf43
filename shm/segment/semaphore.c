/* Takes, releases and repairs the segment's semaphore; semaphore.h explains the protocol. */
#include "shm/segment/semaphore.h"

#include <time.h>

enum {
    SPINS = 200,
    WAIT_NS = 5 * 1000 * 1000,
    REPAIR_PAUSE_NS = 500 * 1000,
    NS_PER_SECOND = 1000 * 1000 * 1000,
};

static void pause_cpu(void)
{
#if defined(__x86_64__) || defined(__i386__)
    __builtin_ia32_pause();
#endif
}

/* Raises the slot's flag, and returns false if a repair is under way. The flag is set before
 * `under_repair` is read, and the master does the reverse, so at least one of the two sees the
 * other. */
static bool begin_attempt(struct semaphore_state *semaphore, struct slot *slot)
{
    ASSERT(!slot->at_semaphore); /* the semaphore is not recursive */
    slot->at_semaphore = true;
    crash_point();
    return !semaphore->under_repair;
}

static void bump_version(struct semaphore_state *semaphore)
{
    uint32_t version = atomic_load_explicit(&semaphore->version, memory_order_relaxed);
    atomic_store_explicit(&semaphore->version, version + 1, memory_order_release);
    atomic_thread_fence(memory_order_release);
}

/* Makes the version odd if the semaphore was taken, or else lowers the flag. Returns `taken`. */
static bool end_attempt(struct semaphore_state *semaphore, struct slot *slot, bool taken)
{
    crash_point();
    if (taken) {
        bump_version(semaphore);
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
        pause_cpu();
    }
    return false;
}

bool semaphore_try(const struct segment *segment, struct slot *slot)
{
    struct semaphore_state *semaphore = &segment->header->semaphore;
    return end_attempt(semaphore, slot,
                       begin_attempt(semaphore, slot) && sem_trywait(&semaphore->posix) == 0);
}

bool semaphore_spin(const struct segment *segment, struct slot *slot)
{
    struct semaphore_state *semaphore = &segment->header->semaphore;
    return end_attempt(semaphore, slot, begin_attempt(semaphore, slot) && spin(&semaphore->posix));
}

bool semaphore_wait(const struct segment *segment, struct slot *slot)
{
    struct semaphore_state *semaphore = &segment->header->semaphore;
    if (!begin_attempt(semaphore, slot)) {
        end_attempt(semaphore, slot, false);
        nanosleep(&(struct timespec){.tv_nsec = REPAIR_PAUSE_NS}, NULL);
        return false;
    }
    struct timespec until;
    clock_gettime(CLOCK_MONOTONIC, &until);
    until.tv_sec += (until.tv_nsec + WAIT_NS) / NS_PER_SECOND;
    until.tv_nsec = (until.tv_nsec + WAIT_NS) % NS_PER_SECOND;
    return end_attempt(semaphore, slot,
                       sem_clockwait(&semaphore->posix, CLOCK_MONOTONIC, &until) == 0);
}

void semaphore_leave(const struct segment *segment, struct slot *slot)
{
    struct semaphore_state *semaphore = &segment->header->semaphore;
    ASSERT(slot->at_semaphore && semaphore->version % 2 == 1);
    journal_commit(&segment->header->journal);
    bump_version(semaphore);
    crash_point();
    sem_post(&semaphore->posix);
    crash_point();
    atomic_store_explicit(&slot->at_semaphore, false, memory_order_release);
}

void semaphore_record_death(const struct segment *segment, struct slot *slot)
{
    if (slot->at_semaphore)
        segment->header->semaphore.under_repair = true;
    slot->at_semaphore = false;
}

bool semaphore_reset(const struct segment *segment)
{
    struct header *header = segment->header;
    header->semaphore.version |= 1;
    bool sound = journal_roll_back(&header->journal, header, segment->size);
    header->semaphore.version++;
    sem_init(&header->semaphore.posix, 1, 1);
    header->semaphore.under_repair = false;
    return sound;
}

bool semaphore_repair(const struct segment *segment)
{
    if (!segment->header->semaphore.under_repair)
        return true;
    for (uint32_t slot = 0; slot < segment_slots_used(segment); slot++)
        if (segment->slots[slot].at_semaphore)
            return false;
    bool sound = semaphore_reset(segment);
    ASSERT(sound);
    return true;
}
