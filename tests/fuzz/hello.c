#include "server/http/tls_hello.h"
#include "tests/fuzz/fuzz.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct span input = span_of_input(data, size);
    struct hello hello;
    struct hello earlier;
    struct authority authority;
    enum hello_kind kind = hello_parse(input, &hello);
    assert(!hello.name[0] || !authority_parse(span_from(hello.name), &authority));
    /* A verdict on the first bytes must stand when more come. */
    enum hello_kind first = hello_parse(span_first(input, size - size / 4), &earlier);
    assert(first == HELLO_INCOMPLETE || (first == kind && strcmp(hello.name, earlier.name) == 0));
    return 0;
}
