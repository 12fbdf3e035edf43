/*
 * Reading an index as it streams by, for the files that it links to and their digests. It keeps
 * little, whatever the index's size, and text that it does not understand passes unchanged.
 */
#pragma once

#include "server/registry/base/digest.h"

enum index_form {
    FORM_NONE,
    FORM_UNREAD,  /* it lists files, as a pdiff or zchunk does, but is not read */
    FORM_RELEASE, /* apt's */
    FORM_PACKAGES,
    FORM_REPODATA, /* repomd.xml and primary.xml */
    FORM_CHECKSUM, /* Maven's file beside a file */
    FORM_CRATE,
    /* These have links to rewrite. */
    FORM_SIMPLE, /* PyPI's, in HTML or JSON */
    FORM_PACKUMENT,
    FORM_CARGO_CONFIG,
    FORMS,
};

enum {
    INDEX_HELD_MAX = 8 * 1024, /* of a link, a tag or a line */
    JSON_DEPTH_MAX = 16,
};

struct json_state {
    bool in_string, is_escaped, has_key, is_holding;
    unsigned key; /* what the last string would be as a key, and then is */
    size_t depth, name_depth, digest_depth, metadata_depth;
    unsigned char parents[JSON_DEPTH_MAX]; /* the keys of the objects that are open */
    struct buffer version;
};

struct markup_state {
    bool in_tag, in_checksum;
    char quote, last;
};

/* Set the first four, and zero the rest. */
struct index_reader {
    enum index_form form;
    /* Returns false to leave the link as it is, and otherwise has written another. */
    bool (*rewrite)(struct index_reader *reader, struct span link, struct buffer *out);
    /* `name` is a link, a path, NAME-VERSION for a crate, or empty for FORM_CHECKSUM. The digest
     * may be none. */
    void (*learn)(struct index_reader *reader, struct span name, const struct digest *digest);
    bool is_html; /* by its Content-Type, so it need not begin with a tag */

    void (*scan)(struct index_reader *reader, struct span text, struct buffer *out);
    struct buffer held; /* read, and not yet passed on */
    bool has_overflowed;
    struct buffer name; /* these three of the file that is being described */
    struct digest digest;
    struct digest metadata; /* of a wheel's (PEP 658) */
    struct buffer base;     /* HTML's, which links are relative to; may be empty */
    struct json_state json;
    struct markup_state markup;
};

static inline bool form_has_links(enum index_form form)
{
    return form >= FORM_SIMPLE;
}

/* For a form that has links, each adds the text with those rewritten to `out`. */
void index_read(struct index_reader *reader, struct span text, struct buffer *out);
void index_end(struct index_reader *reader, struct buffer *out);
void index_close(struct index_reader *reader);

/* For the three syntaxes. */
void index_scan_json(struct index_reader *reader, struct span text, struct buffer *out);
void index_scan_markup(struct index_reader *reader, struct span text, struct buffer *out);
void index_scan_lines(struct index_reader *reader, struct span text, struct buffer *out);
/* Holds `text` back, unless that would be too much: then it all passes on, and `has_overflowed`. */
void index_hold(struct index_reader *reader, struct span text, struct buffer *out);
void index_pass_on(const struct index_reader *reader, struct span text, struct buffer *out);
/* Tells of the file if its name is known, and forgets it. */
void index_end_file(struct index_reader *reader);
