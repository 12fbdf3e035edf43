/* Walks JSON that is in memory, without building a tree, so that parts can be copied or left out
 * byte for byte. Malformed text gives odd pieces, but never one outside that text. */
#pragma once

#include "server/http/buffer.h"

/* A member of an object, or an element of an array. The spans point into the JSON. */
struct json_item {
    struct span text; /* all of it, from the key to the end of the value */
    struct span key;  /* without its quotes; empty for an element */
    struct span value;
};

/* Returns what is between the brackets of an object or an array, or the quotes of a string. The
 * result is empty for any other value. */
struct span json_contents(struct span value);
/* Cuts the next item from `rest`, which begins as a result of json_contents(). Returns false after
 * the last. */
bool json_next_item(struct span *rest, struct json_item *item);
/* Returns the value of an object's member, which is empty if there is no such member. */
struct span json_member_value(struct span object, const char *key);
/* Adds an item to the object or array that `out` ends in, after a comma unless it is the first. */
void json_add_item(struct buffer *out, struct span text);
/* Writes a string's contents with the escapes undone. Returns false at an escape that no link
 * needs. */
bool json_unescape(struct span raw, struct buffer *out);
