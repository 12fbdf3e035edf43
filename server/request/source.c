#include "server/request/source.h"

void upstream_copy_state(struct upstream_request *outer, struct upstream_request *inner)
{
    if (outer->interim.length < HEAD_SIZE_MAX)
        buffer_add(&outer->interim, buffer_span(&inner->interim));
    inner->interim.length = 0;
    struct upstream_request copy = *inner;
    copy.source = outer->source;
    copy.interim = outer->interim;
    *outer = copy;
}

void upstream_discard(struct upstream_request *upstream)
{
    for (struct span data; (data = upstream_peek(upstream)).length > 0;)
        upstream_consume(upstream, data.length);
}
