/* The URL and the bytes of each name. Strings last as those of text() do. */
#pragma once

#include "tests/model/registry/scenario.h"

/* A signed link ends in this and SIGNATURE_DIGITS digits, which are zeros in the catalog. */
#define SIGNATURE_QUERY "?expires="
enum {
    SIGNATURE_DIGITS = 8
};

enum server {
    SERVER_UPSTREAM,                            /* one for each section */
    SERVER_TOKENS = SERVER_UPSTREAM + SECTIONS, /* likewise */
    SERVER_FILES = SERVER_TOKENS + SECTIONS,
    SERVER_BACKEND,
    SERVER_STORE,
    SERVER_THIRD_REALM,
    SERVER_MIRROR, /* one for each section */
    SERVERS = SERVER_MIRROR + SECTIONS,
};

/* Where a request is on its way through an upstream's redirects. */
enum hop {
    HOP_FIRST,
    HOP_FORWARDED,
    HOP_SIGNED,
    HOP_SIGNED_FOR_GATEWAY,
    HOP_LOGIN_PAGE,
    HOPS,
};

/*
 * A content is one of the bodies that a name can have, numbered from 0. A file has only content 0.
 * An index has one for each version and view; a view is LOGIN_NONE or the login that sees it.
 */
enum {
    CONTENTS = VERSIONS * LOGINS,
    NAMES = SECTIONS * PACKAGES * 2 * ITEMS * VERSIONS * 2,
};
typedef uint32_t content_set;

static inline unsigned content_of(unsigned version, enum login view)
{
    return version * LOGINS + view;
}

static inline bool hop_is_at_store(enum hop hop)
{
    return hop == HOP_SIGNED || hop == HOP_SIGNED_FOR_GATEWAY;
}

static inline bool name_is_file(struct name name)
{
    return name.item == ITEM_FILE || name.item == ITEM_MANIFEST;
}

static inline bool name_is_index(struct name name)
{
    return name.item == ITEM_INDEX || name.item == ITEM_TAG_LIST;
}

static inline struct name name_in_package(struct name name, enum item item, unsigned version)
{
    return (struct name){.section = name.section,
                         .package = name.package,
                         .is_old = name.is_old,
                         .item = item,
                         .version = version};
}

/* Names are numbered below NAMES, with gaps for those that do not exist. */
size_t name_number(struct name name);
struct name name_numbered(size_t number);
bool name_exists(const struct setup *setup, struct name name);
const char *name_describe(struct name name);

/* The functions below need this call first. */
void catalog_open(const struct setup *setup, const uint16_t ports[static SERVERS]);

const struct habits *name_habits(struct name name);
bool name_is_tag(struct name name);
/* Does the name give a manifest, by a tag or by its digest? */
bool name_is_manifest(struct name name);
/* Do two names of files stand for the same bytes? */
bool names_share_bytes(struct name one, struct name other);

const char *server_host(enum server server);
uint16_t server_port(enum server server);
/* The scheme, the host and the port. */
const char *server_origin(enum server server);

enum server section_server(unsigned section);
/* The section's `upstream`, and its `files` or "". */
const char *section_upstream(unsigned section);
const char *section_files(unsigned section);
const char *section_mirror(unsigned section);

enum server name_server(struct name name, enum hop hop);
const char *name_url(struct name name, enum hop hop);
/* Finds what a request's target stands for. Returns false if the server has no such path. */
bool catalog_find(enum server server, const char *target, struct name *name, enum hop *hop);

const char *name_body(struct name name, unsigned content);
/* Is `body` that content of a packument or a project's page, with some of its entries left out? */
bool name_has_trimmed_body(struct name name, unsigned content, const char *body);
const char *name_content_type(struct name name);
/* The value of a client's Accept field. */
const char *name_accept(struct name name, enum accept accept);
