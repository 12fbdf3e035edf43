/* A message's start line and fields, and ways to read and write them. */
#pragma once

#include "server/http/buffer.h"

enum field_id {
    FIELD_OTHER,
#define FIELD(id, name) FIELD_##id,
#include "server/http/fields.def"
#undef FIELD
    FIELD_IDS,
};

typedef uint64_t field_set;
#define HAS(id) (UINT64_C(1) << FIELD_##id)

_Static_assert(FIELD_IDS <= 64, "a field_set has a bit for each");

/* These speak of one connection, and are never passed on as they came (RFC 9110 section 7.6.1). */
#define HOP_BY_HOP                                                                                 \
    (HAS(CONNECTION) | HAS(KEEP_ALIVE) | HAS(PROXY_AUTHENTICATE) |                                 \
     HAS(PROXY_AUTHENTICATION_INFO) | HAS(PROXY_AUTHORIZATION) | HAS(PROXY_CONNECTION) | HAS(TE) | \
     HAS(TRANSFER_ENCODING) | HAS(UPGRADE) | HAS(CACHECTL_PEER) | HAS(CACHE_LEASE))

enum {
    HEAD_FIELDS_MAX = 4096
};

struct field {
    struct span name, value;
    enum field_id id;
    bool hop_by_hop; /* by nature, or because Connection names it */
};

/* A zeroed head is ready to be parsed into, and may be parsed into again. */
struct head {
    struct buffer text;         /* a copy of its bytes, which the spans point into */
    struct span method, target; /* of a request */
    struct span reason;         /* of a reply */
    int status;
    int minor_version;
    bool is_http2; /* it came so, and has been put in the form of HTTP/1.1 */
    struct field *fields;
    size_t field_count, field_capacity;
    field_set present;
};

void head_free(struct head *head);

static inline struct span head_version(const struct head *head)
{
    return head->is_http2 ? SPAN("2") : head->minor_version ? SPAN("1.1") : SPAN("1.0");
}

/* Empties it for reuse. Unusually large memory is given back. */
void head_recycle(struct head *head);

/* Leaves `fields` valid even while there are none, so that loops may compute its end. */
void head_clear_fields(struct head *head);

/* The only way to add a field. `name` and `value` are not copied, and pointers to earlier fields
 * become invalid. Returns false, with the head unchanged, if it has HEAD_FIELDS_MAX already. */
__attribute__((warn_unused_result)) bool head_add_field(struct head *head, struct span name,
                                                        struct span value);

/* Takes out the fields in `set`. The text keeps them. */
void head_remove(struct head *head, field_set set);

enum field_id field_identify(struct span name);

static inline bool field_is_in(const struct field *field, field_set set)
{
    return set >> field->id & 1;
}

/* The value of the first line with `id`. Its data is NULL if there is none. */
struct span head_value(const struct head *head, enum field_id id);

/* The same for a field that has no id, or may have none. */
struct span head_value_named(const struct head *head, const char *name);

size_t head_count(const struct head *head, enum field_id id);
bool head_has_name(const struct head *head, struct span name);

/* Walks the members of a comma-separated field, over all of its lines. */
struct member_reader {
    const struct head *head;
    enum field_id id;
    size_t next_field;
    struct span rest;
};

static inline struct member_reader head_members(const struct head *head, enum field_id id)
{
    return (struct member_reader){.head = head,
                                  .id = id,
                                  .next_field = head->present >> id & 1 ? 0 : head->field_count,
                                  .rest = SPAN("")};
}

/* Members come trimmed, and empty ones are skipped. */
bool member_next(struct member_reader *reader, struct span *member);

/* Cuts the next member, which may be empty, from one line. A quoted comma ends nothing. */
struct span member_cut(struct span *rest);

/* Is `token` a member of the field, in either case? */
bool head_lists(const struct head *head, enum field_id id, struct span token);

bool head_is_grpc(const struct head *head);
bool head_is_html(const struct head *head);

void write_field(struct buffer *out, struct span name, struct span value);
void write_number_field(struct buffer *out, struct span name, uint64_t value);

/* Writes the end-to-end fields, but for those in `omit`. */
void write_fields(struct buffer *out, const struct head *head, field_set omit);

/* Writes the end-to-end fields that are in `only`. */
void write_chosen_fields(struct buffer *out, const struct head *head, field_set only);

void write_status_line(struct buffer *out, int status, struct span reason);
