/* The cluster's pure parts: choices, summaries, tokens and the purge ring. */
#include "server/cluster/choice.h"
#include "server/cluster/peer_token.h"
#include "server/http/parse.h"
#include "server/http/vary.h"
#include "shm/store/purge_ring.h"
#include "tests/support/scratch_store.h"
#include "tests/support/testing.h"

static struct node_table table;
static struct cluster_view view;

static void begin_node_table(void)
{
    table.places = 0;
    view = (struct cluster_view){
        .table = &table, .topic = "general", .sender = "", .sender_region = ""};
}

static struct node *add_node(const char *region, const char *topics, uint32_t weight)
{
    struct node *node = &table.nodes[table.places];
    *node = (struct node){.weight = weight, .queue_limit = 10};
    snprintf(node->name, sizeof node->name, "n%u", table.places);
    snprintf(node->region, sizeof node->region, "%s", region);
    snprintf(node->topics, sizeof node->topics, "%s", topics);
    view.usable[table.places++] = true;
    return node;
}

static void owners_follow_weights_and_only_a_leavers_keys_move(void **state)
{
    struct random random = random_seeded(1);
    unsigned owned[5] = {0};
    begin_node_table();
    for (uint32_t weight = 1; weight <= 4; weight++)
        add_node("east", "general", weight);
    add_node("west", "general", 100);
    for (int i = 0; i < 100000; i++) {
        view.hash = random_next(&random);
        view.usable[2] = true;
        uint32_t owner = choose_owner(&view);
        owned[owner]++;
        view.usable[2] = false;
        assert_true((choose_owner(&view) == owner) == (owner != 2));
    }
    for (unsigned place = 0; place < 4; place++)
        assert_in_range(owned[place], (place + 1) * 10000 - 800, (place + 1) * 10000 + 800);
    assert_int_equal(owned[4], 0);
}

static void overflow_goes_to_the_own_region_and_then_its_neighbours(void **state)
{
    begin_node_table();
    view.topic = "video";
    add_node("east", "video", 1);
    add_node("west", "video", 1)->queue = 9;
    add_node("east", "general,Video", 1)->queue = 10;
    add_node("east", "videos", 1);
    add_node("east", "video", 1)->queue = 3;
    add_node("west", "general", 1);
    add_node("north", "general", 1)->queue = 1;
    struct choices overflow = choose_overflow_nodes(&view);
    assert_int_equal(overflow.count, 4);
    assert_memory_equal(overflow.places, ((uint32_t[]){4, 2, 6, 1}), 4 * sizeof(uint32_t));
}

static void a_summary_misses_nothing_and_is_seldom_wrong(void **state)
{
    enum {
        OBJECTS = 21845 /* the most for its size */
    };
    static uint64_t words[4096];
    struct random random = random_seeded(2);
    struct random again = random;
    unsigned wrong = 0;
    assert_int_equal(summary_words_for(OBJECTS), COUNT_OF(words));
    for (int i = 0; i < OBJECTS; i++)
        summary_add(words, COUNT_OF(words), random_next(&random));
    for (int i = 0; i < OBJECTS; i++)
        assert_true(summary_has(words, COUNT_OF(words), random_next(&again)));
    for (int i = 0; i < 1000000; i++)
        wrong += summary_has(words, COUNT_OF(words), random_next(&random));
    assert_in_range(wrong, 2000, 4000);
}

static void a_mark_is_never_missed_and_hardly_ever_wrong(void **state)
{
    enum {
        MARKS = 21845 / OBJECTS_PER_MARK /* the most for its size */
    };
    static uint64_t words[4096];
    struct random random = random_seeded(3);
    struct random again = random;
    unsigned wrong = 0;
    assert_int_equal(summary_words_for((uint64_t)MARKS * OBJECTS_PER_MARK), COUNT_OF(words));
    for (int i = 0; i < MARKS; i++)
        summary_add_mark(words, COUNT_OF(words), random_next(&random));
    for (int i = 0; i < MARKS; i++)
        assert_true(summary_has_mark(words, COUNT_OF(words), random_next(&again)));
    for (int i = 0; i < 5000000; i++)
        wrong += summary_has_mark(words, COUNT_OF(words), random_next(&random));
    assert_in_range(wrong, 0, 1);
}

static void keepers_are_the_owner_and_its_successors_in_the_region(void **state)
{
    struct random random = random_seeded(4);
    begin_node_table();
    for (uint32_t weight = 1; weight <= 3; weight++)
        add_node("east", "general", weight);
    add_node("east", "video", 100);
    add_node("west", "general", 100);
    for (int i = 0; i < 1000; i++) {
        view.hash = random_next(&random);
        struct choices keepers = choose_keepers(&view);
        struct cluster_view rest = view;
        assert_int_equal(keepers.count, 4);
        assert_int_equal(keepers.places[3], 3);
        for (uint32_t rank = 0; rank < keepers.count; rank++) {
            assert_int_equal(keepers.places[rank], choose_owner(&rest));
            rest.usable[keepers.places[rank]] = false;
        }
    }
}

/* Nodes 0 to 2 are in this region and 3 to 5 in another. All their summaries are empty. */
static struct summary *begin_two_regions(void)
{
    static struct summary *summaries;
    summaries = summaries ? summaries : summaries_map();
    begin_node_table();
    view.summaries = summaries;
    view.hash = cluster_hash(SPAN("key"));
    for (uint32_t place = 0; place < 6; place++) {
        add_node(place < 3 ? "east" : "west", "general", 1);
        summaries[place].count = summary_words_for(1);
        memset(summaries[place].words, 0, summaries[place].count * sizeof(uint64_t));
    }
    return summaries;
}

static void mark_key(struct summary *summary)
{
    summary_add_mark(summary->words, summary->count, view.hash);
}

static void a_search_asks_the_whole_region_and_holders_elsewhere(void **state)
{
    struct summary *summaries = begin_two_regions();
    uint32_t places[NODES_MAX];
    view.usable[1] = false;
    mark_key(&summaries[3]);
    summary_add(summaries[5].words, summaries[5].count, view.hash);
    assert_int_equal(choose_nodes_to_search(&view, true, places), 3);
    assert_memory_equal(places, ((uint32_t[]){2, 3, 5}), 3 * sizeof(uint32_t));
    mark_key(&summaries[1]);
    assert_int_equal(choose_nodes_to_search(&view, true, places), 3);
    table.nodes[1].up = true;
    assert_int_equal(choose_nodes_to_search(&view, true, places), 4);
    assert_int_equal(choose_nodes_to_search(&view, false, places), 3);
}

static void only_the_mark_of_a_usable_node_shows_an_object_elsewhere(void **state)
{
    struct summary *summaries = begin_two_regions();
    summary_add(summaries[1].words, summaries[1].count, view.hash);
    mark_key(&summaries[OWN_PLACE]);
    assert_false(is_marked_elsewhere(&view));
    mark_key(&summaries[4]);
    assert_true(is_marked_elsewhere(&view));
    view.usable[4] = false;
    assert_false(is_marked_elsewhere(&view));
}

static void copies_are_counted_among_the_usable_nodes_of_the_region(void **state)
{
    struct summary *summaries = begin_two_regions();
    bool holders[NODES_MAX];
    mark_key(&summaries[3]);
    assert_true(lacks_copies(&view, view.hash, 2, holders));
    mark_key(&summaries[1]);
    assert_false(lacks_copies(&view, view.hash, 2, holders));
    assert_true(lacks_copies(&view, view.hash, 3, holders));
    assert_true(holders[1] && !holders[2] && !holders[3]);
    view.usable[1] = false;
    assert_true(lacks_copies(&view, view.hash, 2, holders));
    view.usable[2] = false;
    assert_false(lacks_copies(&view, view.hash, 2, holders));
}

static void content_wins_then_merit_and_then_youth(void **state)
{
    const struct offer worst_first[] = {
        {.status = 404, .born_ms = 1},         {.status = 301, .merit = 9, .born_ms = 9},
        {.status = 200, .born_ms = INT64_MIN}, {.status = 304, .born_ms = 2},
        {.status = 206, .born_ms = 3},         {.status = 307, .born_ms = 4},
        {.status = 200, .born_ms = 5},         {.status = 200, .merit = 1, .born_ms = 1}};
    for (size_t i = 0; i < COUNT_OF(worst_first); i++)
        for (size_t j = 0; j < COUNT_OF(worst_first); j++)
            assert_int_equal(offer_is_better(worst_first[i], worst_first[j]), i > j);
}

static void a_token_is_void_if_any_byte_of_its_head_changes(void **state)
{
    struct hmac_key key = hmac_key_derive(SPAN("secret"), SPAN("test"));
    struct peer_token sent = {.action = PEER_ACTION_TAKE,
                              .from = "a",
                              .region = "east",
                              .to = "b",
                              .sent_ms = 1234,
                              .nonce = 99,
                              .client = in6addr_loopback,
                              .max_age_ms = -5};
    struct peer_token read;
    struct hmac hmac;
    struct buffer out = {0};
    struct head head = {0};
    buffer_add_text(&out, "GET http://a/b HTTP/1.1\r\nHost: a\r\nCookie: c\r\n");
    peer_token_write(&out, &sent, &key);
    parse_request(&head, buffer_span(&out));
    assert_true(peer_token_read(&head, &key, &read, &hmac));
    assert_true(read.action == PEER_ACTION_TAKE && read.max_age_ms == -5 &&
                IN6_IS_ADDR_LOOPBACK(&read.client));
    assert_string_equal(read.region, "east");
    for (size_t i = 0; i < out.length - 2; i++) {
        out.data[i] ^= 1;
        assert_true(parse_request(&head, buffer_span(&out)).reason ||
                    !peer_token_read(&head, &key, &read, &hmac));
        out.data[i] ^= 1;
    }
    buffer_add_text(&out, "Range: bytes=0-1\r\n");
    parse_request(&head, buffer_span(&out));
    assert_false(peer_token_read(&head, &key, &read, &hmac));
    buffer_free(&out);
    head_free(&head);
}

static void a_result_is_good_for_one_token_and_status(void **state)
{
    struct hmac_key key = hmac_key_derive(SPAN("secret"), SPAN("test"));
    struct hmac token_hmacs[] = {hmac_of(&key, SPAN("a"), SPAN("")),
                                 hmac_of(&key, SPAN("b"), SPAN(""))};
    struct peer_result peer_result = {
        .result = RESULT_STORED, .is_dated = true, .lifetime = 60, .age_ms = -3, .held_us = 7};
    struct buffer out = {0};
    struct head head = {0};
    buffer_add_text(&out, "HTTP/1.1 200 OK\r\n");
    peer_result_write(&out, &peer_result, 200, &key, &token_hmacs[0]);
    parse_reply(&head, buffer_span(&out));
    assert_false(peer_result_read(&head, &key, &token_hmacs[1], &peer_result));
    peer_result = (struct peer_result){0};
    assert_true(peer_result_read(&head, &key, &token_hmacs[0], &peer_result));
    assert_true(peer_result.result == RESULT_STORED && peer_result.lifetime == 60 &&
                peer_result.age_ms == -3);
    head.status = 404;
    assert_false(peer_result_read(&head, &key, &token_hmacs[0], &peer_result));
    buffer_free(&out);
    head_free(&head);
}

static void a_variant_gives_back_a_request_that_matches_it(void **state)
{
    static const char *const rows[] = {
        "",
        "Accept-Encoding:\r\n",
        "Accept-Encoding: GZIP;q=0.25, br\r\nAccept-Language: de, en;q=0\r\n",
        "User-Agent: a=1, b\r\nUser-Agent: c\r\n",
        "Prefer: 1 , \"a, b\",\r\nPrefer: 2,\r\n",
        "Accept-Encoding: a;b=c\r\nPrefer:\r\n"};
    struct head reply = {0};
    struct head request = {0};
    struct buffer variant = {0};
    struct buffer fields = {0};
    parse_trailers(&reply,
                   SPAN("Vary: Accept-Encoding, Accept-Language, Cookie, User-Agent, Prefer\r\n"));
    for (size_t i = 0; i < COUNT_OF(rows); i++) {
        variant.length = fields.length = 0;
        parse_trailers(&request, span_from(rows[i]));
        vary_write_variant(&variant, &request, &reply);
        assert_true(vary_write_fields(&fields, buffer_span(&variant)));
        assert_null(parse_trailers(&request, buffer_span(&fields)).reason);
        assert_row(vary_matches(buffer_span(&variant), &request, &fields), rows[i]);
    }
    /* A cookie is kept only as a hash, so no request can be made from its variant. */
    variant.length = 0;
    parse_trailers(&request, SPAN("Cookie: a=1\r\n"));
    vary_write_variant(&variant, &request, &reply);
    assert_false(vary_write_fields(&fields, buffer_span(&variant)));
    head_free(&reply);
    head_free(&request);
    buffer_free(&variant);
    buffer_free(&fields);
}

static void the_purge_ring_wraps_and_tells_a_reader_that_it_overtook(void **state)
{
    struct scratch_store scratch;
    struct random random = random_seeded(3);
    struct purge_event event;
    uint64_t prompt = 0;
    uint64_t tardy = 0;
    scratch_open(&scratch, CACHE_SIZE_MIN, POLICY_LRU);
    for (uint64_t i = 0; i < 500; i++) {
        size_t length = random_below(&random, 9000);
        purge_ring_add(
            &scratch.store,
            &(struct purge_event){PURGE_OF_PATTERN, 3, true, {pattern(i, 0, length), length}});
        assert_true(purge_ring_read(&scratch.store, &prompt, &event));
        assert_true(event.kind == PURGE_OF_PATTERN && event.pattern_kind == 3 && event.relayed);
        assert_true(event.text.length == length && pattern_matches(event.text.data, i, 0, length));
    }
    assert_true(purge_ring_read(&scratch.store, &tardy, &event));
    assert_true(event.kind == PURGE_OF_ANYTHING && !event.relayed);
    assert_false(purge_ring_read(&scratch.store, &tardy, &event));
    scratch_close(&scratch);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(owners_follow_weights_and_only_a_leavers_keys_move),
        cmocka_unit_test(overflow_goes_to_the_own_region_and_then_its_neighbours),
        cmocka_unit_test(a_summary_misses_nothing_and_is_seldom_wrong),
        cmocka_unit_test(a_mark_is_never_missed_and_hardly_ever_wrong),
        cmocka_unit_test(keepers_are_the_owner_and_its_successors_in_the_region),
        cmocka_unit_test(a_search_asks_the_whole_region_and_holders_elsewhere),
        cmocka_unit_test(only_the_mark_of_a_usable_node_shows_an_object_elsewhere),
        cmocka_unit_test(copies_are_counted_among_the_usable_nodes_of_the_region),
        cmocka_unit_test(content_wins_then_merit_and_then_youth),
        cmocka_unit_test(a_token_is_void_if_any_byte_of_its_head_changes),
        cmocka_unit_test(a_result_is_good_for_one_token_and_status),
        cmocka_unit_test(a_variant_gives_back_a_request_that_matches_it),
        cmocka_unit_test(the_purge_ring_wraps_and_tells_a_reader_that_it_overtook),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
