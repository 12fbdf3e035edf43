/* Stores, finds and writes the fields of a head, and splits their values into members. */
#include "server/http/head.h"

#include <stdlib.h>

enum {
    FIELDS_KEPT = 64
};

static const struct span field_names[FIELD_IDS] = {
#define FIELD(id, name) [FIELD_##id] = {name, sizeof(name) - 1},
#include "server/http/fields.def"
#undef FIELD
};

enum field_id field_identify(struct span name)
{
    /* The ids are grouped by the length of their names, so that few names need comparing. The first
     * call fills the table; no name has length 0, so that entry records that it is filled. */
    static field_set of_length[32];
    if (!of_length[0]) {
        of_length[0] = HAS(OTHER);
        for (enum field_id id = FIELD_OTHER + 1; id < FIELD_IDS; id++)
            of_length[field_names[id].length % 32] |= UINT64_C(1) << id;
    }
    for (field_set rest = of_length[name.length % 32] & ~HAS(OTHER); rest; rest &= rest - 1) {
        enum field_id id = (enum field_id)__builtin_ctzll(rest);
        if (span_matches(name, field_names[id]))
            return id;
    }
    return FIELD_OTHER;
}

void head_free(struct head *head)
{
    buffer_free(&head->text);
    free(head->fields);
    *head = (struct head){0};
}

static void grow_fields(struct head *head)
{
    head->field_capacity = head->field_capacity ? 2 * head->field_capacity : 16;
    head->fields = buffer_resize_block(head->fields, head->field_capacity * sizeof *head->fields);
}

void head_clear_fields(struct head *head)
{
    if (!head->fields)
        grow_fields(head);
    head->field_count = 0;
    head->present = 0;
}

bool head_add_field(struct head *head, struct span name, struct span value)
{
    if (head->field_count == HEAD_FIELDS_MAX)
        return false;
    if (head->field_count == head->field_capacity)
        grow_fields(head);
    struct field *field = &head->fields[head->field_count++];
    *field = (struct field){.name = name, .value = value, .id = field_identify(name)};
    field->hop_by_hop = field_is_in(field, HOP_BY_HOP);
    head->present |= UINT64_C(1) << field->id;
    return true;
}

void head_remove(struct head *head, field_set set)
{
    size_t kept = 0;
    for (size_t i = 0; i < head->field_count; i++)
        if (!field_is_in(&head->fields[i], set))
            head->fields[kept++] = head->fields[i];
    head->field_count = kept;
    head->present &= ~set;
}

void head_recycle(struct head *head)
{
    if (head->field_capacity > FIELDS_KEPT)
        head_free(head);
    buffer_recycle(&head->text);
    head->field_count = 0;
    head->present = 0;
}

struct span head_value(const struct head *head, enum field_id id)
{
    if (head->present >> id & 1)
        for (size_t i = 0; i < head->field_count; i++)
            if (head->fields[i].id == id)
                return head->fields[i].value;
    return (struct span){0};
}

struct span head_value_named(const struct head *head, const char *name)
{
    for (size_t i = 0; i < head->field_count; i++)
        if (span_matches(head->fields[i].name, span_from(name)))
            return head->fields[i].value;
    return (struct span){0};
}

size_t head_count(const struct head *head, enum field_id id)
{
    size_t count = 0;
    for (size_t i = 0; i < head->field_count; i++)
        count += head->fields[i].id == id;
    return count;
}

bool head_has_name(const struct head *head, struct span name)
{
    for (size_t i = 0; i < head->field_count; i++)
        if (!head->fields[i].hop_by_hop && span_matches(head->fields[i].name, name))
            return true;
    return false;
}

struct span member_cut(struct span *rest)
{
    /* Bounds the search for a closing quote, which could otherwise be repeated for each member. */
    enum {
        QUOTED_MAX = 1024
    };
    bool quoted = false;
    size_t end = 0;
    size_t opened = 0;
    for (; end < rest->length && (quoted || rest->data[end] != ','); end++) {
        if (!quoted)
            opened = end;
        else if (end - opened > QUOTED_MAX)
            break;
        if (rest->data[end] == '"')
            quoted = !quoted;
        else if (quoted && rest->data[end] == '\\' && end + 1 < rest->length)
            end++;
    }
    /* A quote that never closes must not hide the members after it, such as no-store. */
    if (quoted)
        return span_trim(span_cut(rest, ','));
    struct span member = span_trim(span_first(*rest, end));
    *rest = span_after(*rest, end + (end < rest->length));
    return member;
}

bool member_next(struct member_reader *reader, struct span *member)
{
    const struct head *head = reader->head;
    for (;;) {
        while (reader->rest.length > 0)
            if ((*member = member_cut(&reader->rest)).length > 0)
                return true;
        if (reader->next_field == head->field_count)
            return false;
        const struct field *field = &head->fields[reader->next_field++];
        if (field->id == reader->id)
            reader->rest = field->value;
    }
}

bool head_lists(const struct head *head, enum field_id id, struct span token)
{
    struct member_reader reader = head_members(head, id);
    for (struct span member; member_next(&reader, &member);)
        if (span_matches(member, token))
            return true;
    return false;
}

void write_field(struct buffer *out, struct span name, struct span value)
{
    buffer_add(out, name);
    buffer_add(out, SPAN(": "));
    buffer_add(out, value);
    buffer_add(out, SPAN("\r\n"));
}

void write_number_field(struct buffer *out, struct span name, uint64_t value)
{
    buffer_add(out, name);
    buffer_add(out, SPAN(": "));
    buffer_add_number(out, value);
    buffer_add(out, SPAN("\r\n"));
}

void write_chosen_fields(struct buffer *out, const struct head *head, field_set only)
{
    for (size_t i = 0; i < head->field_count; i++) {
        const struct field *field = &head->fields[i];
        if (!field->hop_by_hop && field_is_in(field, only))
            write_field(out, field->name, field->value);
    }
}

void write_fields(struct buffer *out, const struct head *head, field_set omit)
{
    write_chosen_fields(out, head, ~omit);
}

void write_status_line(struct buffer *out, int status, struct span reason)
{
    buffer_add(out, SPAN("HTTP/1.1 "));
    buffer_add_number(out, (uint64_t)status);
    buffer_add_char(out, ' ');
    buffer_add(out, reason);
    buffer_add(out, SPAN("\r\n"));
}

bool head_is_grpc(const struct head *head)
{
    struct span type = head_value(head, FIELD_CONTENT_TYPE);
    return span_skip(&type, SPAN("application/grpc"));
}

bool head_is_html(const struct head *head)
{
    struct span type = head_value(head, FIELD_CONTENT_TYPE);
    return span_skip(&type, SPAN("text/html"));
}
