#include "server/http/date.h"
#include "tests/fuzz/fuzz.h"

enum {
    NOW = 1700000000
};

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct buffer line;
    int64_t date;
    int64_t again;
    if (!date_parse(span_of_input(data, size), NOW, &date) || date < 0 ||
        date > INT64_C(200000000000))
        return 0;
    line.length = 0;
    write_date_field(&line, SPAN("D"), date);
    bool read = date_parse((struct span){line.data + 3, line.length - 5}, NOW, &again);
    assert(read && again == date);
    return 0;
}
