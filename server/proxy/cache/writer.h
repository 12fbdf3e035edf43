/* Moving a reply's body from its source into the segment, as fast as it comes. */
#pragma once

#include "server/http/storable.h"
#include "server/proxy/source/source.h"
#include "shm/fill.h"

struct writer {
    struct fill *fill;   /* NULL once it has ended */
    struct entry *entry; /* pinned until writer_close() */
    bool listed;         /* others can find it */
    enum refusal refusal;
};

/* `first_part`, unless NULL, holds the bytes that come before the source's. Returns false, with
 * `refusal` set, if there is no room. */
bool writer_open(struct writer *writer, const struct draft *draft, const struct entry *first_part);

/* Takes what has come. If the body turns out not to fit, the rest is left in the call. */
void writer_pump(struct writer *writer, struct call *call);

void writer_close(struct writer *writer);
