#include "server/http/range.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct head head;
    struct range range;
    uint64_t total = 1000;
    struct ranges ranges;
    if (parse_trailers(&head, span_of_input(data, size)).reason)
        return 0;
    if (range_of_reply(&head, &range, &total))
        assert(range.start < range.end && range.end <= total);
    if (ranges_of_request(&head, total, &ranges) == RANGE_PARTS)
        for (size_t i = 0; i < ranges.count; i++)
            assert(ranges.items[i].start < ranges.items[i].end && ranges.items[i].end <= total);
    return 0;
}
