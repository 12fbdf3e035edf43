#include "server/http/directives.h"
#include "server/http/framing.h"
#include "server/http/vary.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct head request;
    static struct head reply;
    static struct buffer variant;
    static struct buffer scratch;
    if (!read_head_every_way(&request, span_of_input(data, size), scan_request, parse_request))
        return 0;
    check_fields_survive(&request);
    framing_of_request(&request, &(struct framing){0});
    directives_of_request(&request);
    parse_reply(&reply, SPAN("HTTP/1.1 200 OK\r\nContent-Language: en\r\nVary: Accept-Language, "
                             "Accept-Encoding, Cookie, A\r\n"));
    variant.length = 0;
    vary_write_variant(&variant, &request, &reply);
    bool matches_itself = vary_matches(buffer_span(&variant), &request, &scratch);
    assert(matches_itself);
    return 0;
}
