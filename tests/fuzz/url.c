#include "server/http/url.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static struct buffer key;
    static struct buffer again;
    struct span reference = span_of_input(data, size);
    struct url url;
    struct url reread;
    if (url_parse(span_cut(&reference, '\n'), &url))
        return 0;
    key.length = again.length = 0;
    url_write(&key, &url);
    const char *fault = url_parse(buffer_span(&key), &reread);
    assert(!fault && url_same_origin(&url, &reread));
    url_write(&again, &reread);
    assert(span_equals(buffer_span(&key), buffer_span(&again)));
    path_has_dot_dot(url.path);
    url_resolve(&again, &url, reference);
    return 0;
}
