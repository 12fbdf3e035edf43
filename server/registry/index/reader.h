/*
 * Reading an index as it streams by, for the files that it lists and the links that it holds.
 *
 * This folder knows three syntaxes: JSON, markup (HTML and XML) and lines. It knows no kind of
 * registry: a kind says what the parts of an index mean with a struct index_format. A reader keeps
 * little, whatever the index's size, and all that it does not rewrite passes on byte for byte.
 */
#pragma once

#include "server/registry/base/digest.h"

enum {
    INDEX_HELD_MAX = 8 * 1024, /* a longer link, tag or line is passed on unread */
    JSON_DEPTH_MAX = 16,
};

/* What a JSON string says of the file that its object describes. */
enum json_role {
    JSON_LINK,
    JSON_NAME,
    JSON_VERSION,
    JSON_HEX_DIGEST,
    JSON_INTEGRITY,        /* a digest as "sha512-BASE64" */
    JSON_NESTED_DIGEST,    /* a hex digest in an object within the file's own */
    JSON_COMPANION_DIGEST, /* the same, for the file's companion */
};

struct json_member {
    /* The key of the object that the member is in. "" is the outermost object, and NULL is any. */
    const char *parent;
    const char *key;
    enum json_role role;
};

/* One tag of HTML or XML. */
struct markup_tag {
    struct span text; /* all of it, from '<' to '>' */
    struct span name, attributes;
    struct buffer *out;
    bool was_passed_on;
};

struct index_reader;

/* One form of index. It sets one of the three syntaxes, or else both markup and JSON. */
struct index_format {
    void (*read_line)(struct index_reader *reader, struct span line);
    void (*read_tag)(struct index_reader *reader, struct markup_tag *tag);
    const struct json_member *json_members; /* ends with zeros */

    bool has_links; /* so the text is written out, with those rewritten */
    /* Added to a file's name, this gives that of its companion, such as a wheel's metadata. */
    const char *companion_suffix;
};

/* A file that an index lists. */
struct listed_file {
    struct span name;     /* a link, a path, or a package's name */
    struct span version;  /* with a package's name */
    struct digest digest; /* may be none */
};

struct json_state {
    bool in_string, is_escaped;
    bool is_after_colon;
    const char *key;                  /* the last string, if the format knows it as a key */
    const struct json_member *member; /* that the present string is the value of, or NULL */
    /* How many objects are open, and how many were when each part of the file was read. */
    size_t depth, name_depth, digest_depth, companion_depth;
    const char *parents[JSON_DEPTH_MAX]; /* the known keys of the open objects */
};

struct markup_state {
    bool in_tag;
    bool text_is_digest; /* read_tag sets this if a hex digest follows the tag */
    char quote, last;    /* the open quotation mark, and the last character that was no space */
};

/* Set the first four fields, and zero the rest. */
struct index_reader {
    const struct index_format *format;
    /* Writes what takes the place of `link`, or returns false to leave the link as it is. */
    bool (*rewrite)(struct index_reader *reader, struct span link, struct buffer *out);
    void (*on_file)(struct index_reader *reader, const struct listed_file *file);
    bool is_html; /* by its Content-Type, so the text need not begin with a tag */

    /* A format fills these in as it reads about a file, and then calls index_end_file(). */
    struct buffer name, version;
    struct digest digest, companion_digest;
    struct buffer base; /* what links are relative to, if an HTML page says so */

    void (*scan)(struct index_reader *reader, struct span text, struct buffer *out);
    struct buffer held; /* read, and not yet passed on */
    bool has_overflowed;
    struct json_state json;
    struct markup_state markup;
};

/* For a format that has links, each adds the text, with those rewritten, to `out`. */
void index_read(struct index_reader *reader, struct span text, struct buffer *out);
void index_end(struct index_reader *reader, struct buffer *out);
void index_close(struct index_reader *reader);

/* For formats. */

/* Reports the file if it has a name, and starts on the next. */
void index_end_file(struct index_reader *reader);
/* The value of an attribute, as it is written. Its data is NULL if there is no such attribute. */
struct span markup_attribute(const struct markup_tag *tag, const char *name);
/* Passes the tag on with `link`, which is a part of it, rewritten. */
void markup_rewrite_link(struct index_reader *reader, struct markup_tag *tag, struct span link);

/* For the three syntaxes. */

void index_scan_json(struct index_reader *reader, struct span text, struct buffer *out);
void index_scan_markup(struct index_reader *reader, struct span text, struct buffer *out);
void index_scan_lines(struct index_reader *reader, struct span text, struct buffer *out);
/* Adds `text` to `held`. If that would be too much, all passes on and `has_overflowed` is set. */
void index_hold(struct index_reader *reader, struct span text, struct buffer *out);
void index_pass_on(const struct index_reader *reader, struct span text, struct buffer *out);
