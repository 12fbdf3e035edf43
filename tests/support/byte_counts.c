#include "tests/support/byte_counts.h"

#include "tests/support/testing.h"

const char *savings_total_by(const struct daemon *daemon, const char *kind)
{
    static const char *const keys[] = {"bytes", "fetched_bytes", "undelivered_bytes",
                                       "saved_bytes"};
    long long sums[COUNT_OF(keys)] = {0};
    const json_t *rows = daemon_json(daemon, text("savings --by %s", kind));
    for (size_t row = 0; row < json_array_size(rows); row++)
        for (size_t i = 0; i < COUNT_OF(keys); i++)
            sums[i] += json_integer_value(json_object_get(json_array_get(rows, row), keys[i]));
    return text("%lld %lld %lld %lld", sums[0], sums[1], sums[2], sums[3]);
}

void await_bytes(const struct daemon *daemon, long long delivered, long long fetched,
                 long long undelivered)
{
    const char *expected =
        text("%lld %lld %lld %lld", delivered, fetched, undelivered, delivered - fetched);
    int64_t give_up_ms = clock_ms() + PATIENCE_MS;
    while (strcmp(savings_total_by(daemon, "host"), expected) != 0 && clock_ms() < give_up_ms)
        pause_for(give_up_ms);
    daemon_settle(daemon);
    assert_string_equal(savings_total_by(daemon, "host"), expected);
    assert_string_equal(savings_total_by(daemon, "client"), expected);
    assert_string_equal(savings_total_by(daemon, "registry"), expected);
    assert_string_equal(text("%lld %lld %lld %lld", daemon_stat(daemon, "delivered_bytes"),
                             daemon_stat(daemon, "fetched_bytes"),
                             daemon_stat(daemon, "undelivered_bytes"),
                             daemon_stat(daemon, "saved_bytes")),
                        expected);
}
