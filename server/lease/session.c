/* Begins and ends a grantor's sessions, and keeps their queues of invalidations. */
#include "server/lease/session.h"

#include <inttypes.h>
#include <xxhash.h>

#include "server/io/memory.h"
#include "server/lease/fields.h"
#include "shm/base/assertion.h"
#include "shm/base/sizes.h"

enum {
    SESSIONS_MAX = 4096,
    /* A session ends after this long a silence, or with more than this many invalidations
     * queued. */
    SILENCE_MS = 60 * 1000,
    QUEUE_MAX = 256 * 1024,
};

struct session *sessions_admit(struct sessions *sessions, uint64_t holder,
                               const struct in6_addr *address, int64_t now_ms)
{
    struct session *session = LIST_FIRST(&sessions->all);
    while (session && (session->holder != holder || session->is_over ||
                       !IN6_ARE_ADDR_EQUAL(&session->address, address)))
        session = LIST_NEXT(session, link);
    if (!session && sessions->live_count < SESSIONS_MAX) {
        session = must_allocate(sizeof *session);
        sessions->made++;
        *session = (struct session){
            .id =
                XXH3_64bits_withSeed(&sessions->made, sizeof sessions->made, sessions->seed) >> 1 |
                1,
            .holder = holder,
            .address = *address};
        LIST_INSERT_HEAD(&sessions->all, session, link);
        sessions->live_count++;
    }
    if (session)
        session->heard_ms = now_ms;
    return session;
}

struct session *sessions_find(const struct sessions *sessions, uint64_t id, uint64_t holder)
{
    struct session *session = LIST_FIRST(&sessions->all);
    while (session && (session->id != id || session->holder != holder || session->is_over))
        session = LIST_NEXT(session, link);
    return session;
}

void sessions_sweep(struct sessions *sessions, int64_t now_ms)
{
    for (struct session *session = LIST_FIRST(&sessions->all), *next; session; session = next) {
        next = LIST_NEXT(session, link);
        bool silent = now_ms > session->heard_ms + SILENCE_MS && now_ms > session->trusts_until_ms;
        if (!session->is_over && (silent || session->queued > QUEUE_MAX)) {
            ASSERT(sessions->live_count > 0);
            session->is_over = true;
            sessions->live_count--;
        }
        if (session->is_over && session->lease_count == 0 && !session->channel &&
            now_ms > session->trusts_until_ms) {
            LIST_REMOVE(session, link);
            free(session->queue);
            free(session);
        }
    }
}

uint64_t sessions_settled(const struct sessions *sessions, uint64_t position, int64_t now_ms)
{
    const struct session *session;
    LIST_FOREACH (session, &sessions->all, link) {
        if (now_ms > session->trusts_until_ms)
            continue;
        /* The leases of a session that is over are forgotten without invalidations, so every purge
         * must wait until the holder has stopped trusting us. */
        if (session->is_over)
            return 0;
        for (size_t i = 0; i < session->queued && session->queue[i].position < position; i++)
            if (session->queue[i].deadline_ms >= now_ms)
                position = session->queue[i].position;
    }
    return position;
}

uint64_t sessions_bytes(const struct sessions *sessions)
{
    uint64_t bytes = 0;
    const struct session *session;
    LIST_FOREACH (session, &sessions->all, link)
        bytes += sizeof *session + session->capacity * sizeof *session->queue;
    return bytes;
}

/* A later pong does not move the deadline, since the holder reads the drop before that pong. */
void session_queue(struct session *session, uint64_t id, uint64_t position, int64_t lease_until_ms)
{
    if (session->queued == session->capacity) {
        session->capacity = 2 * session->capacity + 8;
        session->queue = must_resize(session->queue, session->capacity * sizeof *session->queue);
    }
    session->queue[session->queued++] = (struct invalidation){
        .id = id,
        .position = position,
        .deadline_ms =
            lease_until_ms < session->trusts_until_ms ? lease_until_ms : session->trusts_until_ms};
}

unsigned session_write_drops(struct session *session, struct buffer *out)
{
    ASSERT(session->acknowledged <= session->sent);
    unsigned lines = 0;
    for (; session->sent < session->acknowledged + session->queued; lines++) {
        size_t first = size_in_memory(session->sent - session->acknowledged);
        size_t count =
            session->queued - first < IDS_PER_LINE ? session->queued - first : IDS_PER_LINE;
        buffer_printf(out, "drop %" PRIu64, session->sent += count);
        for (size_t i = first; i < first + count; i++)
            buffer_printf(out, " %" PRIu64, session->queue[i].id);
        buffer_add_char(out, '\n');
    }
    return lines;
}

void session_acknowledge(struct session *session, uint64_t number)
{
    if (number <= session->acknowledged || number > session->sent)
        return;
    size_t done = size_in_memory(number - session->acknowledged);
    ASSERT(done <= session->queued);
    session->queued -= done;
    session->acknowledged = number;
    memmove(session->queue, session->queue + done, session->queued * sizeof *session->queue);
}
