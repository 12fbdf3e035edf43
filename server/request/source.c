#include "server/request/source.h"

void call_mirror(struct call *outer, struct call *inner)
{
    if (outer->interim.length < HEAD_SIZE_MAX)
        buffer_add(&outer->interim, buffer_span(&inner->interim));
    inner->interim.length = 0;
    struct call shown = *inner;
    shown.source = outer->source;
    shown.interim = outer->interim;
    *outer = shown;
}

void call_discard(struct call *call)
{
    for (struct span data; (data = call_peek(call)).length > 0;)
        call_consume(call, data.length);
}
