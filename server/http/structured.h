/* As much of Structured Field Values (RFC 9651) as the cache needs. */
#pragma once

#include "server/http/buffer.h"

enum item_type {
    ITEM_BOOLEAN,
    ITEM_INTEGER,
    ITEM_STRING,
    ITEM_OTHER,
};

struct dictionary_member {
    struct span key;
    enum item_type type;
    struct span value; /* "1" or "0" for a boolean; a string without its quotes */
};

/* Parses one member of a dictionary. Its parameters are checked and dropped. */
bool dictionary_member_parse(struct span text, struct dictionary_member *member);

/* Writes `text` as a string. Bytes that a string cannot hold become '?'. */
void write_structured_string(struct buffer *out, struct span text);
