/* The fields of leases and of peers, and the grantor's books under any order of events. */
#include "server/cluster/peer_token.h"
#include "server/lease/table.h"
#include "tests/fuzz/fuzz.h"

static void read_fields(struct span input)
{
    static struct head head;
    static const struct seal_key key;
    struct seal seal = {0};
    struct grant grant;
    if (parse_trailers(&head, input).reason)
        return;
    petition_read(&head, &(struct petition){0});
    grant_read(&head, 3, &grant);
    assert(grant.term_ms >= 0 && grant.term_ms <= TERM_MAX_MS && grant.limit > 0);
    bool forged = pass_read(&head, &key, &(struct pass){0}, &seal) ||
                  receipt_read(&head, &key, &seal, &(struct receipt){0});
    assert(!forged);
}

static void act(struct registry *registry, uint8_t what, uint8_t whom)
{
    static struct buffer lines;
    uint64_t id = whom % 8;
    struct span key = {&"abcdefgh"[id], 1};
    struct version version = {1 + whom / 128U, .variant = {"v", whom / 64 % 2}};
    struct session *session =
        sessions_admit(&registry->sessions, 1 + whom / 8 % 4U, &in6addr_any, registry->now_ms);
    if (what % 8 < 2)
        registry_grant(registry,
                       &(struct petition){session->holder, id, whom, what / 8 % WANTS, what},
                       &in6addr_any, key);
    else if (what % 8 == 2)
        registry_confirm(
            registry,
            &(struct grant){.session = session->id, .serial = registry->last_serial - what / 64U},
            id, key, what / 8 % 4 ? &version : NULL);
    else if (what % 8 == 3)
        registry_release(registry, session, id, what);
    else if (what % 8 == 4)
        registry_change(registry, key);
    else if (what % 8 == 5)
        registry_compare(registry, key, &version);
    else if (what % 8 == 6)
        registry_next_to_check(registry, registry->now_ms += what * what);
    lines.length = 0;
    session_write_drops(session, &lines);
    session_acknowledge(session, what / 8);
    registry_sweep(registry, 1 + what / 64U);
    assert(registry->lease_count <= registry->limit &&
           registry->object_count <= 2 * registry->limit);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct registry registry = {3, 100000, 1};
    read_fields(span_of_input(data, size));
    registry_open(&registry, 1);
    for (size_t i = 0; i + 1 < size; i += 2)
        act(&registry, data[i], data[i + 1]);
    registry_close(&registry);
    assert(registry.bytes == 0 && registry.lease_count == 0 && LIST_EMPTY(&registry.sessions.all));
    return 0;
}
