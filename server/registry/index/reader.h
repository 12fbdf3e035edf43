/*
 * Reads an index as it streams by, to find the files that it lists and to rewrite its links.
 *
 * This folder knows three syntaxes: JSON, markup (HTML and XML) and lines. It knows no kind of
 * registry: a kind says what the parts of an index mean with a struct index_format. A reader keeps
 * little, whatever the index's size, and all that it does not rewrite passes on byte for byte.
 *
 * Calls go one way. reader.c chooses a scanner: json.c, markup.c or lines.c. The scanner finds the
 * strings, tags or lines and gives them to the format. Scanners and formats use syntax.c to pass
 * text on and to report each file.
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
    JSON_COMPANION_DIGEST, /* a nested hex digest of the file's companion */
};

struct json_member {
    /* The key of the object that the member is in. "" is the outermost object, and NULL is any. */
    const char *parent;
    const char *key;
    enum json_role role;
};

/* One tag of HTML or XML. */
struct markup_tag {
    struct span text; /* the whole tag, from '<' to '>' */
    struct span name, attributes;
    struct buffer *out;
    bool was_passed_on;
};

struct index_reader;

/* One form of index. A format sets the member for one syntax, or those for both markup and JSON. */
struct index_format {
    void (*read_line)(struct index_reader *reader, struct span line);
    void (*read_tag)(struct index_reader *reader, struct markup_tag *tag);
    const struct json_member *json_members; /* ends with zeros */

    bool has_links; /* the text is written out, with its links rewritten */
    /* A file's name and this suffix name the file's companion, such as a wheel's metadata. */
    const char *companion_suffix;
};

/* A file that an index lists. */
struct listed_file {
    struct span name;     /* a link, a path, or a package's name */
    struct span version;  /* set only if `name` is a package's name */
    struct digest digest; /* may be none */
};

struct json_state {
    bool in_string, is_escaped;
    bool is_after_colon;
    const char *key;                  /* the last string, if the format knows it as a key */
    const struct json_member *member; /* the member whose value is being read, or NULL */
    /* How many objects are open, and how many were when each part of the file was read. */
    size_t depth, name_depth, digest_depth, companion_depth;
    const char *parents[JSON_DEPTH_MAX]; /* the keys of the open objects, or NULL if unknown */
};

struct markup_state {
    bool in_tag;
    bool text_is_digest; /* read_tag sets this if a hex digest follows the tag */
    char quote, last;    /* the open quotation mark, and the last character that was no space */
};

/* The owner sets the first four fields, and zeroes the rest. */
struct index_reader {
    const struct index_format *format;
    /* Writes what takes the place of `link`, or returns false to leave the link as it is. */
    bool (*rewrite)(struct index_reader *reader, struct span link, struct buffer *out);
    void (*on_file)(struct index_reader *reader, const struct listed_file *file);
    bool is_html; /* Content-Type says HTML, so the text need not begin with a tag */

    /* A format fills these in as it reads about a file, and then calls index_end_file(). */
    struct buffer name, version;
    struct digest digest, companion_digest;
    struct buffer base; /* what links are relative to, if an HTML page says so */

    void (*scan)(struct index_reader *reader, struct span text, struct buffer *out);
    struct buffer held;  /* text that has been read, and not yet passed on */
    bool has_overflowed; /* the present string, tag or line is too long to read */
    struct json_state json;
    struct markup_state markup;
};

/* index_read() takes each piece of the index in turn, and index_end() follows the last. If the
 * format has links, both add the rewritten text to `out`. */
void index_read(struct index_reader *reader, struct span text, struct buffer *out);
void index_end(struct index_reader *reader, struct buffer *out);
void index_close(struct index_reader *reader);

/* The functions below are for the callbacks of a format. */

/* Reports the file to `on_file` if the file has a name, and clears the reader's fields for the
 * next. */
void index_end_file(struct index_reader *reader);
/* Returns an attribute's value, with no entities decoded. `data` is NULL if the tag has no such
 * attribute. */
struct span markup_attribute(const struct markup_tag *tag, const char *name);
/* Passes the tag on with `link` rewritten. `link` must point into the tag, and a tag may be passed
 * on only once. */
void markup_rewrite_link(struct index_reader *reader, struct markup_tag *tag, struct span link);
