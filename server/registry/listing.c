#include "server/registry/listing.h"

#include <inttypes.h>

#include "server/http/pairs.h"
#include "shm/clock.h"

#define LISTING_FIELD "Cachectl-Listing"

static struct note unread_list(const struct target *target)
{
    enum registry_kind kind = target->registry->kind;
    return kind == KIND_APT || kind == KIND_RPM ? note_read(NOTE_UNREAD, subject_of_server(target))
                                                : NO_NOTE;
}

int64_t unread_list_ns(const struct target *target)
{
    return unread_list(target).at_ns;
}

static struct note newer_of(struct note a, struct note b)
{
    return b.at_ns > a.at_ns ? b : a;
}

struct note listing_of(const struct registry_slot *slot)
{
    struct note own = note_read(NOTE_LISTED, subject_of_file(&slot->target));
    return slot->target.path.class == CLASS_FILE
               ? newer_of(newer_of(own, unread_list(&slot->target)), slot->peers_listing)
               : own;
}

void listing_write_field(struct buffer *out, const struct registry_slot *slot)
{
    struct note listing = slot->target.path.class == CLASS_FILE ? listing_of(slot) : NO_NOTE;
    if (listing.at_ns == INT64_MIN)
        return;
    buffer_printf(out,
                  LISTING_FIELD ": age=%" PRId64 ", digest=", (clock_ns() - listing.at_ns) / 1000);
    digest_write_numbered(out, &listing.digest);
    buffer_add(out, SPAN("\r\n"));
}

struct note listing_take_field(struct request *request)
{
    struct head *head = &request->head;
    struct note listing = NO_NOTE;
    for (struct field *field = head->fields; field < head->fields + head->field_count; field++) {
        if (!span_matches(field->name, SPAN(LISTING_FIELD)))
            continue;
        uint64_t age_us = pairs_number(field->value, "age");
        field->hop_by_hop = true;
        if (request->caller.by_peer && age_us < INT64_MAX / 1000)
            listing = (struct note){digest_from_numbered(pairs_value(field->value, "digest")),
                                    clock_ns() - (int64_t)age_us * 1000, (int64_t)age_us / 1000};
    }
    return listing;
}
