/*
 * Moving a reply's body from its source into the cache, as fast as it comes: into memory if it
 * fits, and otherwise into the second tier. If that has to stop, the writer relays the rest to one
 * client. Offsets are within the body of its entry.
 */
#pragma once

#include "server/http/range.h"
#include "server/http/storable.h"
#include "server/request/source.h"
#include "shm/object/body.h"
#include "shm/store/fill.h"

/* Zero it, and set `notify` and `owner`, which hear when it can take more. */
struct writer {
    struct entry *entry; /* pinned until writer_close() */
    bool listed;         /* others can find it */
    enum uncacheable_reason refusal;
    uint64_t at,
        end; /* of the call's next byte, and where its bytes end; the end may be LENGTH_UNKNOWN */

    struct fill *fill; /* while it writes to memory */
    struct tier_writer *download;
    bool is_active, is_oversize;
    /* What memory took before the body outgrew it, and how much of that has moved on. */
    struct entry *outgrown;
    uint64_t moved;
    void (*notify)(void *owner);
    void *owner;
};

enum writer_place {
    PLACE_MEMORY, /* which may yet refuse it */
    PLACE_TIER,
    PLACE_NONE_YET, /* a large newcomer, and no second tier takes it */
};

enum writer_demand {
    DEMAND_NEW,     /* memory holds no version of it */
    DEMAND_AWAITED, /* likewise, but other requests are waiting for this reply */
    DEMAND_STORED,
};

/* Where the object that `object` describes should go. A part goes to the second tier only if
 * `is_strong`. Call it once for a reply. */
enum writer_place writer_choose_place(const struct new_object *object, bool is_strong,
                                      enum writer_demand demand);

/* Each returns why nothing will be stored, if so. `first_part`, unless NULL, holds the bytes that
 * come before the call's. */
enum uncacheable_reason writer_open(struct writer *writer, const struct new_object *object,
                                    const struct entry *first_part);
enum uncacheable_reason writer_open_in_tier(struct writer *writer, const struct new_object *object);
/* Fills `range` of an entry of the second tier. */
void writer_open_gap(struct writer *writer, struct entry *entry, struct range range);

/* Takes what has come, while it is active. */
void writer_pump(struct writer *writer, struct upstream_request *upstream);

/* Is anyone else reading what it writes? Its owner has the entry pinned `owner_holds` times. */
bool writer_has_followers(const struct writer *writer, uint32_t owner_holds);

/* Once it is no longer active: is the byte at `offset` still to be had from it, or from its call?
 */
bool writer_can_relay(const struct writer *writer, uint64_t offset);
/* The bytes from there on, as far as they have come. Earlier ones are consumed. */
struct span writer_relay(struct writer *writer, struct upstream_request *upstream, uint64_t offset);

/* It may then be opened again. */
void writer_close(struct writer *writer);
