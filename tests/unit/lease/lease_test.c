/* Terms, and the grantor's lease table. */
#include <math.h>

#include "server/lease/table.h"
#include "tests/support/testing.h"

static double estimate_after(const int *gaps, size_t count)
{
    struct changes changes = {0};
    for (size_t i = 0; i < count; i++)
        changes_record(&changes, changes.last_ms + gaps[i]);
    return changes_estimate(&changes, changes.last_ms);
}

static void the_estimate_follows_a_shift_and_smooths_noise(void **state)
{
    assert_true(isinf(estimate_after(NULL, 0)));
    assert_int_equal(estimate_after((int[]){100, 300}, 2), 200);
    assert_int_equal(estimate_after((int[]){9, 9, 100, 100, 100, 100, 900, 900, 900, 900}, 10),
                     900);
    assert_in_range(estimate_after((int[]){500, 100, 900, 100, 900, 100, 900, 100}, 8), 440, 500);
    struct changes quiet = {0};
    changes_record(&quiet, 10);
    assert_int_equal(changes_estimate(&quiet, 5010), 5000);
}

static void a_term_follows_from_changes_and_reads(void **state)
{
    assert_int_equal(term_for(1000, 1001, 600000), 0);
    assert_int_equal(term_for(1000, 1000, 600000), 1000);
    assert_int_equal(term_for(7000, 1000, 600000), 21000);
    assert_int_equal(term_for(INFINITY, 1000, 600000), 600000);
    assert_int_equal(term_for(INFINITY, 0, 600000), 60000);
}

static void a_rare_read_of_a_held_copy_is_no_first_read(void **state)
{
    assert_int_equal(read_gap_of(1, 90000, 0), 0);
    assert_int_equal(read_gap_of(1, 90000, 200000), 200000);
    assert_int_equal(read_gap_of(9, 90000, 200000), 10001);
}

static struct lease_table table;

static int open_table(void **state)
{
    table = (struct lease_table){.limit = 4, .longest_ms = 600000, .now_ms = 1000};
    lease_table_open(&table, 1);
    return 0;
}

static int close_table(void **state)
{
    lease_table_close(&table);
    text_forget();
    return table.bytes == 0 && LIST_EMPTY(&table.sessions.all) ? 0 : -1;
}

static struct span key_of(uint64_t id)
{
    return span_from(text("http://a/%u", (unsigned)id));
}

static struct grant apply(uint64_t holder, uint64_t id, uint64_t read_gap_ms)
{
    static uint64_t number;
    return lease_table_grant(&table,
                             &(struct lease_request){.holder = holder,
                                                     .id = id,
                                                     .ask = ++number,
                                                     .want = WANT_LEASE,
                                                     .read_gap_ms = read_gap_ms},
                             &in6addr_loopback, key_of(id));
}

static struct grant ask(uint64_t holder, uint64_t id, uint64_t read_gap_ms)
{
    struct grant grant = apply(holder, id, read_gap_ms);
    if (grant.term_ms)
        lease_table_confirm(&table, &grant, id, key_of(id), &(struct version){.fingerprint = 7});
    return grant;
}

static const char *drops(struct session *session)
{
    struct buffer out = {0};
    session_write_drops(session, &out);
    buffer_text(&out);
    return text_keep(out.data);
}

static void a_purge_waits_for_the_acknowledgement_or_the_last_heartbeat(void **state)
{
    struct session *session = sessions_find(&table.sessions, ask(1, 10, 5).session, 1);
    ask(1, 11, 5);
    session->trusts_until_ms = 5000;
    table.position = 100;
    lease_table_change(&table, SPAN("http://a/10"));
    table.position = 200;
    lease_table_change(&table, SPAN("http://a/11"));
    session->trusts_until_ms = 9000;
    session_acknowledge(session, 1); /* of what it was never sent */
    assert_int_equal(sessions_settled(&table.sessions, 300, 2000), 100);
    assert_string_equal(drops(session), "drop 2 10 11\n");
    session_acknowledge(session, 1);
    assert_int_equal(sessions_settled(&table.sessions, 300, 5000), 200);
    assert_int_equal(sessions_settled(&table.sessions, 300, 5001), 300);
    session->sent = session->acknowledged;
    assert_string_equal(drops(session), "drop 2 11\n");
}

static void what_changes_more_often_than_it_is_read_gets_no_lease(void **state)
{
    ask(1, 10, 500);
    for (int i = 0; i < 4; i++) {
        table.now_ms += 100;
        lease_table_change(&table, SPAN("http://a/10"));
        lease_table_sweep(&table, 1);
    }
    assert_int_equal(ask(1, 10, 500).term_ms, 0);
    assert_int_equal(ask(2, 10, 100).term_ms, 100);
    assert_int_equal(table.lease_count, 1);
}

static void the_limit_is_shared_and_a_late_release_is_ignored(void **state)
{
    struct grant first = ask(1, 10, 5);
    struct session *session = sessions_find(&table.sessions, first.session, 1);
    assert_int_equal(first.limit, 4);
    assert_int_equal(ask(2, 10, 5).limit, 2);
    assert_int_not_equal(ask(1, 11, 5).term_ms, 0);
    assert_int_equal(ask(1, 12, 5).term_ms, 0);
    struct grant renewal = ask(1, 10, 5);
    assert_int_not_equal(renewal.term_ms, 0);
    lease_table_release(&table, session, 10, first.ask);
    assert_int_equal(session->lease_count, 2);
    lease_table_release(&table, session, 10, renewal.ask);
    assert_int_not_equal(ask(1, 12, 5).term_ms, 0);
    assert_null(sessions_find(&table.sessions, first.session, 2));
}

static void another_version_is_a_change(void **state)
{
    struct session *session = sessions_find(&table.sessions, ask(1, 10, 5).session, 1);
    lease_table_compare(&table, SPAN("http://a/10"), &(struct version){.fingerprint = 7});
    lease_table_compare(&table, SPAN("http://a/10"),
                        &(struct version){.fingerprint = 8, .variant = SPAN("other")});
    assert_string_equal(drops(session), "");
    lease_table_compare(&table, SPAN("http://a/10"), &(struct version){.fingerprint = 8});
    assert_string_equal(drops(session), "drop 1 10\n");
}

static void a_request_that_a_write_overtook_leaves_the_next_lease_alone(void **state)
{
    struct grant overtaken = apply(1, 10, 5);
    struct session *session = sessions_find(&table.sessions, overtaken.session, 1);
    table.now_ms += 100;
    lease_table_change(&table, key_of(10));
    assert_string_equal(drops(session), "drop 1 10\n");
    struct grant next = apply(1, 10, 5);
    lease_table_confirm(&table, &overtaken, 10, key_of(10), NULL);
    lease_table_confirm(&table, &next, 10, key_of(10), &(struct version){.fingerprint = 8});
    lease_table_change(&table, key_of(10));
    assert_string_equal(drops(session), "drop 2 10\n");
}

static void a_renewal_keeps_a_standing_lease_of_that_holder_alone(void **state)
{
    struct grant trial = ask(1, 10, 0);
    struct session *session = sessions_find(&table.sessions, trial.session, 1);
    ask(1, 11, 0);
    ask(2, 12, 5);
    assert_int_equal(trial.renewal_ms, table.longest_ms);
    table.now_ms += trial.term_ms;
    assert_true(lease_table_renew(&table, session, 10));
    assert_false(lease_table_renew(&table, session, 12));
    table.now_ms++;
    assert_false(lease_table_renew(&table, session, 11));
    table.now_ms += table.longest_ms - 1;
    lease_table_change(&table, key_of(10));
    assert_string_equal(drops(session), "drop 1 10\n");
    assert_false(lease_table_renew(&table, session, 10));
}

static void what_cannot_be_checked_is_not_renewed(void **state)
{
    struct session *session = sessions_find(&table.sessions, ask(1, 10, 5).session, 1);
    lease_table_compare(&table, key_of(10), &(struct version){0});
    assert_false(lease_table_renew(&table, session, 10));
    lease_table_compare(&table, key_of(10), &(struct version){.fingerprint = 7});
    assert_true(lease_table_renew(&table, session, 10));
    for (int i = 0; i < 16; i++) {
        struct grant grant = apply(1, 10, 5);
        lease_table_confirm(
            &table, &grant, 10, key_of(10),
            &(struct version){.fingerprint = 7, .variant = span_from(text("%d", i))});
    }
    assert_false(lease_table_renew(&table, session, 10));
    assert_string_equal(drops(session), "");
}

static void an_id_is_renewed_for_all_its_keys_or_none(void **state)
{
    struct session *session = sessions_find(&table.sessions, ask(1, 10, 5).session, 1);
    struct grant grant = lease_table_grant(
        &table,
        &(struct lease_request){
            .holder = 1, .id = 10, .ask = 9, .want = WANT_LEASE, .read_gap_ms = 5},
        &in6addr_loopback, key_of(11));
    assert_int_equal(grant.session, session->id);
    lease_table_confirm(&table, &grant, 10, key_of(11), &(struct version){.fingerprint = 7});
    for (uint64_t silent = 10; silent <= 11; silent++) {
        lease_table_compare(&table, key_of(silent), &(struct version){0});
        assert_false(lease_table_renew(&table, session, 10));
        lease_table_compare(&table, key_of(silent), &(struct version){.fingerprint = 7});
    }
    assert_true(lease_table_renew(&table, session, 10));
}

int main(void)
{
#define TABLE_TEST(test) cmocka_unit_test_setup_teardown(test, open_table, close_table)
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_estimate_follows_a_shift_and_smooths_noise),
        cmocka_unit_test(a_term_follows_from_changes_and_reads),
        cmocka_unit_test(a_rare_read_of_a_held_copy_is_no_first_read),
        TABLE_TEST(a_purge_waits_for_the_acknowledgement_or_the_last_heartbeat),
        TABLE_TEST(what_changes_more_often_than_it_is_read_gets_no_lease),
        TABLE_TEST(the_limit_is_shared_and_a_late_release_is_ignored),
        TABLE_TEST(another_version_is_a_change),
        TABLE_TEST(a_request_that_a_write_overtook_leaves_the_next_lease_alone),
        TABLE_TEST(a_renewal_keeps_a_standing_lease_of_that_holder_alone),
        TABLE_TEST(what_cannot_be_checked_is_not_renewed),
        TABLE_TEST(an_id_is_renewed_for_all_its_keys_or_none),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
