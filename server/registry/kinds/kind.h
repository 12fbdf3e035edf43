/*
 * The kinds of registry. Each file in this folder defines one struct registry_kind, which says what
 * its paths are, how its indexes are read, and what its clients are told. Code outside this folder
 * acts on those answers, and never asks which kind it has.
 */
#pragma once

#include "server/config/config.h"
#include "server/http/head.h"
#include "server/registry/index/reader.h"
#include "server/request/failure.h"

enum path_class {
    PATH_ORDINARY, /* the kind does not know it, so the rules of HTTP caching apply */
    PATH_RESERVED, /* it spells a cache key that other paths are stored by, and is refused */
    PATH_PING,     /* it asks how to log in */
    PATH_TOKEN,    /* it exchanges a login for a token */
    /* The rest are stored. */
    PATH_INDEX,  /* it changes with each release */
    PATH_FILE,   /* it should never change */
    PATH_DIGEST, /* it cannot change, since the path has its digest */
};

/* How an index lists files. */
struct index_type {
    struct index_format format;
    /* Paths in it are relative to what comes before this folder, and not to the index itself. */
    const char *root_before;
    bool lists_files;
    bool lists_unreadably;    /* it lists files, but has no format, as a pdiff has none */
    bool is_checksum_file;    /* it gives one digest, for its own path without the suffix */
    bool is_read_at_each_use; /* and not once for each version */
    bool varies_by_accept;
    /* It is a web page: text/html is no login page, and its redirects are left to the client, since
     * relative links in it would otherwise be read wrongly. */
    bool may_be_html;
};

/*
 * The first rule whose pattern is found in a path, without its query, decides. A pattern may have
 * groups with the names of the last four fields of struct path_info.
 */
struct path_rule {
    const char *pattern;
    enum path_class class;
    const struct index_type *index; /* or NULL */
    bool matches_query;             /* the pattern is for the query instead */
    /* For PATH_DIGEST: all packages share one copy, whose key is this folder and the digest. */
    const char *shared_folder;
    /* A manifest is the same for all who may read it, and its digest is in the reply's head. A GET
     * of it may count against a limit, and a HEAD does not. */
    bool is_manifest;
    bool head_asks_upstream;  /* a HEAD is how a client that uploads asks whether that is needed */
    const char *outage_reply; /* for a ping or a token: JSON that lets a client go on without one */
};

/* What a path is. It points into that path. */
struct path_info {
    const struct path_rule *rule; /* never NULL */
    enum path_class class;
    const struct index_type *index; /* never NULL: all zeros if the path is no known index */
    /* The upstream grants access to a package as a whole: a project, or a whole repository. */
    struct span package;
    struct span version;
    struct digest digest;
    struct span suffix; /* that makes the path one about another file, such as ".asc" */
};

/* A request to an address of the gateway's own, on its way to becoming one for an upstream. */
struct gateway_route {
    const struct registry *registry; /* the section that is to serve it; NULL if there is none */
    struct buffer base;              /* the address, as the client knows it */
    struct buffer path;              /* what follows that */
    /* If the address is another section's: the parameter that a link needs to lead to this one. */
    struct buffer link_parameter;
    enum ping_scope {
        PING_OWN_ADDRESS,
        PING_SHARED_ADDRESS, /* the proxy's, where only a login through the proxy can work */
        PING_NO_LOGIN,       /* the proxy's, where no login is to be asked for */
    } ping_scope;
};

/* After the address of a section, this and a host lead to one of its `files` servers. */
#define OTHER_SERVER_PREFIX "/_/"

/* The token that is given out in an outage. It stands for no login. */
#define OUTAGE_TOKEN "cachectl-anonymous"

struct registry_kind {
    const struct path_rule *paths;  /* ends with zeros */
    enum algorithm usual_algorithm; /* of the digests in its indexes */
    /* What `cachectl setup` prints; see client_setup.c for the {names}. */
    const char *setup_title, *setup_commands;

    /* The rest may be left out. */
    const char *setup_sed_address; /* limits {moves} to some lines */
    /* Writes the value of a {name} that only this kind's commands have. */
    void (*write_setup_value)(struct buffer *out, struct span name,
                              const struct registry *registry);
    bool folds_names;          /* case, and '-', '_' and '.', do not tell packages apart */
    bool lists_by_version;     /* its indexes name a file by package and version, not by path */
    bool sends_login_to_files; /* its clients give their login to `files` servers too */
    bool uses_tokens;          /* even an anonymous client needs a bearer token */
    /* A listed digest is enforced for only so long. By default it is for as long as it is kept. */
    int64_t enforces_digest_ms;
    /* A parameter of the query that only says where the request is to go. Rules do not see it, and
     * content that is named by its digest is the same whatever it says. */
    const char *routing_parameter;
    const char *digest_field; /* that gives clients the digest of a PATH_DIGEST */
    /* The digest that the upstream states for a reply's body, or none. */
    struct digest (*stated_digest)(const struct head *reply, const struct path_info *path);
    /* Does the request's Accept leave out a format that most clients take, so that the upstream
     * might send it another? */
    bool (*has_narrow_accept)(const struct head *request, const struct path_info *path);
    /* Takes a `path` on the proxy's address that does not begin with a section's name. */
    bool (*route_unprefixed_path)(const struct config *config, struct span path,
                                  struct gateway_route *route);
    /* May change the route's path and registry, or refuse the request. */
    bool (*adjust_route)(const struct config *config, struct gateway_route *route,
                         struct failure *failure);
    /* Writes `path` without what means nothing to this upstream. */
    void (*write_plain_path)(struct buffer *out, const struct registry *registry, struct span path);
};

#define REGISTRY_KIND(name, upstream, files) extern const struct registry_kind name##_kind;
#include "server/config/registry_kinds.def"
#undef REGISTRY_KIND

/* Call it once before the functions below. */
void kinds_compile(void);
const struct registry_kind *kind_of(const struct registry *registry);
/* `path` follows the server's own, and may have a query. */
struct path_info kind_classify(const struct registry *registry, struct span path);
/* What any path is that the registry does not store. */
struct path_info path_ordinary(void);

static inline bool path_is_stored(const struct path_info *path)
{
    return path->class >= PATH_INDEX;
}

/* Writes one spelling for all that the registry takes as the same package. */
void kind_write_package(struct buffer *out, const struct registry *registry, struct span package);

/* Writes `path` without the kind's routing parameter. */
void kind_write_unrouted(struct buffer *out, const struct registry *registry, struct span path);

/* Does an Accept field of the request name `type`, or a type that has it as a part? */
bool request_accepts(const struct head *request, struct span type);

/* For patterns. */
#define HEX_DIGEST "(?<digest>[0-9a-f]{40}|[0-9a-f]{64}|[0-9a-f]{128})"
