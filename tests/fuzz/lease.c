/* The fields of leases and of peers, and the grantor's lease table under any order of events. */
#include "server/cluster/peer_token.h"
#include "server/lease/table.h"
#include "tests/fuzz/fuzz.h"

static void read_fields(struct span input)
{
    static struct head head;
    static const struct hmac_key key;
    struct hmac hmac = {0};
    struct grant grant;
    if (parse_trailers(&head, input).reason)
        return;
    lease_request_read(&head, &(struct lease_request){0});
    grant_read(&head, 3, &grant);
    assert(grant.renewal_ms >= 0 && grant.renewal_ms <= TERM_MAX_MS);
    assert(grant.term_ms >= 0 && grant.term_ms <= TERM_MAX_MS && grant.limit > 0);
    bool forged = peer_token_read(&head, &key, &(struct peer_token){0}, &hmac) ||
                  peer_result_read(&head, &key, &hmac, &(struct peer_result){0});
    assert(!forged);
}

static void act(struct lease_table *table, uint8_t what, uint8_t whom)
{
    static struct buffer lines;
    uint64_t id = whom % 8;
    struct span key = {&"abcdefgh"[id], 1};
    struct version version = {.fingerprint = 1 + whom / 128U, .variant = {"v", whom / 64 % 2}};
    struct session *session =
        sessions_admit(&table->sessions, 1 + whom / 8 % 4U, &in6addr_any, table->now_ms);
    if (what % 8 < 2)
        lease_table_grant(table,
                          &(struct lease_request){.holder = session->holder,
                                                  .id = id,
                                                  .ask = whom,
                                                  .want = what / 8 % WANTS,
                                                  .read_gap_ms = what},
                          &in6addr_any, key);
    else if (what % 8 == 2)
        lease_table_confirm(
            table,
            &(struct grant){.session = session->id, .serial = table->last_serial - what / 64U}, id,
            key, what / 8 % 4 ? &version : NULL);
    else if (what % 8 == 3)
        lease_table_release(table, session, id, what);
    else if (what % 8 == 4)
        lease_table_change(table, key);
    else if (what % 8 == 5)
        lease_table_compare(table, key, &version);
    else if (what % 8 == 6)
        lease_table_next_to_check(table, table->now_ms += what * what);
    else
        lease_table_renew(table, session, id);
    lines.length = 0;
    session_write_drops(session, &lines);
    session_acknowledge(session, what / 8);
    lease_table_sweep(table, 1 + what / 64U);
    assert(table->lease_count <= table->limit && table->object_count <= 2 * table->limit);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct lease_table table = {.limit = 3, .longest_ms = 100000, .now_ms = 1};
    read_fields(span_of_input(data, size));
    lease_table_open(&table, 1);
    for (size_t i = 0; i + 1 < size; i += 2)
        act(&table, data[i], data[i + 1]);
    lease_table_close(&table);
    assert(table.bytes == 0 && table.lease_count == 0 && LIST_EMPTY(&table.sessions.all));
    return 0;
}
