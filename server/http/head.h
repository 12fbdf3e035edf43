/*
 * The head of a message (its start line and fields), and functions that read and write heads.
 *
 * server/http/ holds the protocol's rules as functions on bytes. They do no I/O and read no clock
 * or configuration. Text is passed as a span (span.h) and written to a buffer (buffer.h).
 *
 * A message arrives through parse.h, which finds the end of a head and fills a struct head.
 * framing.h then tells where the body ends, and decodes it. http2_head.h converts HTTP/2 fields to
 * and from the text of an HTTP/1.1 head, so that one parser checks both protocols.
 *
 * The caching rules work on parsed heads. directives.h reads Cache-Control, freshness.h derives the
 * age and lifetime, and storable.h decides whether a reply may be stored. For a later request,
 * vary.h selects the variant, freshness.h says whether it is usable, and validators.h and range.h
 * answer conditions and ranges. redirect.h limits the caching of a followed redirect's result.
 *
 * All input here may be hostile. Malformed input gets an error; assertions check only the caller.
 */
#pragma once

#include "server/http/buffer.h"

enum field_id {
    FIELD_OTHER,
#define FIELD(id, name) FIELD_##id,
#include "server/http/fields.def"
#undef FIELD
    FIELD_IDS,
};

/* A set of field ids, with one bit for each. */
typedef uint64_t field_set;
#define HAS(id) (UINT64_C(1) << FIELD_##id)

_Static_assert(FIELD_IDS <= 64, "a field_set has a bit for each");

/* These fields describe one connection, and are never forwarded (RFC 9110 section 7.6.1). */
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
    bool hop_by_hop; /* it is in HOP_BY_HOP, or Connection names it */
};

/* A zeroed head is ready to be parsed into. A head may be reused for another message. */
struct head {
    struct buffer text;         /* a copy of the message's head, which the spans point into */
    struct span method, target; /* of a request */
    struct span reason;         /* of a reply */
    int status;
    int minor_version;
    bool is_http2; /* the message arrived in HTTP/2, and was converted to HTTP/1.1 form */
    struct field *fields;
    size_t field_count, field_capacity;
    field_set present; /* the ids that occur in `fields` */
};

void head_free(struct head *head);

static inline struct span head_version(const struct head *head)
{
    return head->is_http2 ? SPAN("2") : head->minor_version ? SPAN("1.1") : SPAN("1.0");
}

/* Empties the head for reuse, and frees its memory if that is unusually large. */
void head_recycle(struct head *head);

/* Removes all fields. `fields` is not NULL afterwards, so that loops may compute its end. */
void head_clear_fields(struct head *head);

/* The only way to add a field. `name` and `value` are not copied, and pointers to earlier fields
 * become invalid. Returns false, with the head unchanged, if it has HEAD_FIELDS_MAX already. */
__attribute__((warn_unused_result)) bool head_add_field(struct head *head, struct span name,
                                                        struct span value);

/* Removes the fields in `set` from `fields`, but not from `text`. */
void head_remove(struct head *head, field_set set);

enum field_id field_identify(struct span name);

static inline bool field_is_in(const struct field *field, field_set set)
{
    return set >> field->id & 1;
}

/* Returns the value of the first field line with `id`. The data is NULL if there is none. */
struct span head_value(const struct head *head, enum field_id id);

/* Like head_value(), but by name, for fields that are not in fields.def. */
struct span head_value_named(const struct head *head, const char *name);

size_t head_count(const struct head *head, enum field_id id);
/* Has the head an end-to-end field called `name`? */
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

/* Gets the next member that is not empty, trimmed. Returns false after the last. */
bool member_next(struct member_reader *reader, struct span *member);

/* Cuts the next member, which may be empty, from one line. A quoted comma does not end a member. */
struct span member_cut(struct span *rest);

/* Is `token` a member of the field? Case is ignored. */
bool head_lists(const struct head *head, enum field_id id, struct span token);

bool head_is_grpc(const struct head *head);
bool head_is_html(const struct head *head);

void write_field(struct buffer *out, struct span name, struct span value);
void write_number_field(struct buffer *out, struct span name, uint64_t value);

/* Writes the end-to-end fields, except those in `omit`. */
void write_fields(struct buffer *out, const struct head *head, field_set omit);

/* Writes the end-to-end fields that are in `only`. */
void write_chosen_fields(struct buffer *out, const struct head *head, field_set only);

void write_status_line(struct buffer *out, int status, struct span reason);
