/* Adds whole header lines to a script, which libFuzzer's changes to single bytes seldom manage. */
#include <stdio.h>
#include <stdlib.h>

#include "server/http/span.h"

size_t LLVMFuzzerMutate(uint8_t *data, size_t size, size_t capacity);
size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed);

static const char *const fields[] = {
    "Accept: */*",
    "Accept-Encoding: gzip",
    "Authorization: Bearer me",
    "Cache-Control: only-if-cached",
    "Cache-Control: private",
    "Connection: close",
    "Content-Encoding: gzip",
    "Content-Type: text/html",
    "Cookie: a=b",
    "Date: Sun, 06 Nov 1994 08:49:37 GMT",
    "Docker-Content-Digest: sha256:$1",
    "ETag: \"a\"",
    "If-Modified-Since: Sun, 06 Nov 1994 08:49:37 GMT",
    "If-None-Match: \"a\"",
    "If-Range: \"a\"",
    "Last-Modified: Sun, 06 Nov 1994 08:49:37 GMT",
    "Location: http://cdn.test:$P/a",
    "Private-Token: me",
    "Range: bytes=1-2",
    "Range: bytes=0-0,-1",
    "Vary: Authorization",
    "X-Forwarded-Proto: https",
};

/* Returns the offset just past one of the script's start lines, or 0 if it has none. */
static size_t choose_head(struct span script, unsigned *seed)
{
    size_t chosen = 0;
    int heads = 0;
    for (struct span rest = script; span_contains(rest, '\n');) {
        struct span line = span_cut(&rest, '\n');
        if (memmem(line.data, line.length, "HTTP/1.", 7) && rand_r(seed) % ++heads == 0)
            chosen = script.length - rest.length;
    }
    return chosen;
}

size_t LLVMFuzzerCustomMutator(uint8_t *data, size_t size, size_t capacity, unsigned seed)
{
    const void *script = data;
    size_t at = rand_r(&seed) % 3 == 0 ? choose_head((struct span){script, size}, &seed) : 0;
    /* Arrays grow by doubling, so half of the counts take a head close to a power of two. */
    int power_of_two = 16 << (rand_r(&seed) % 4 == 0 ? rand_r(&seed) % 9 : 0);
    int count = rand_r(&seed) % 2 == 0 ? power_of_two - rand_r(&seed) % 8 : 1;
    const char *field = fields[(size_t)rand_r(&seed) % (sizeof fields / sizeof *fields)];
    char line[80];
    size_t length = (size_t)snprintf(line, sizeof line, "$*%d %s\n", count, field);
    if (at == 0 || size + length > capacity)
        return LLVMFuzzerMutate(data, size, capacity);
    memmove(data + at + length, data + at, size - at);
    memcpy(data + at, line, length);
    return size + length;
}
