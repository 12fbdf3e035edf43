#include "server/http/framing.h"
#include "server/http/storable.h"
#include "server/http/validators.h"
#include "tests/fuzz/fuzz.h"

enum {
    NOW = 1700000000
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct head reply;
    static struct buffer updated;
    if (!read_head_every_way(&reply, span_of_input(data, size), scan_reply, parse_reply))
        return 0;
    check_fields_survive(&reply);
    framing_of_reply(&reply, false, &(struct framing){0});
    struct directives directives = directives_of_reply(&reply, size % 2);
    struct freshness freshness = freshness_of_reply(&reply, &directives, (struct timing){NOW, 5},
                                                    (struct heuristic){100000, 86400});
    assert(freshness.lifetime >= 0 && freshness.lifetime <= SECONDS_MAX && freshness.age_ms >= 0);
    storable(&reply, &directives, &reply, &directives, &freshness);
    directives_withhold(&directives, &reply, SPAN("a"));
    validators_say_not_modified(&reply, &reply, NOW);
    validators_allow_range(&reply, &reply, NOW);
    updated.length = 0;
    write_updated_head(&updated, &reply, &reply);
    return 0;
}
