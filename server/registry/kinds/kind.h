/*
 * The kinds of registry. The file for a kind, such as npm.c, defines one struct registry_kind,
 * which says what the kind's paths are, how its indexes are read, and what its clients are told.
 * Code outside this folder acts on those answers, and never asks which kind it has.
 *
 * kind.c matches a path against a kind's rules. target.c, which calls kind.c, finds the section and
 * server of a whole URL. oci_route.c holds the routing hooks of oci.c.
 */
#pragma once

#include "server/config/config.h"
#include "server/http/head.h"
#include "server/registry/index/reader.h"
#include "server/registry/kinds/setup_template.h"
#include "server/registry/kinds/trim.h"
#include "server/request/failure.h"

enum path_class {
    PATH_ORDINARY, /* no rule of the kind applies, so those of HTTP caching do */
    PATH_RESERVED, /* refused, since it spells the cache key of other paths */
    PATH_PING,     /* asks how to log in */
    PATH_TOKEN,    /* exchanges a login for a token */
    /* The rest are stored. */
    PATH_INDEX,  /* changes with each release */
    PATH_FILE,   /* should never change */
    PATH_DIGEST, /* cannot change, since the path holds the content's digest */
};

/* How an index lists files. */
struct index_type {
    struct index_format format;
    /* If set, the index's paths are relative to what comes before this folder in the
     * index's URL. */
    const char *root_before;
    bool lists_files;
    bool lists_unreadably; /* the index's format cannot be read, as with a pdiff */
    bool is_checksum_file; /* the index gives one digest, for its own path without the suffix */
    bool lists_indexes; /* the listed files are indexes, which must be those of the version sent */
    bool varies_by_accept;
    /* The index is a web page, so text/html does not mean a login page. A redirect is
     * followed only to a page of the same package, since any other may be a login page. */
    bool may_be_html;
    trim_function *trim;     /* NULL if the index cannot be trimmed */
    const char *config_path; /* of another index, which `trim` needs; or NULL */
};

/* A signed index, its signature and the lists that it names are of use only together, and are
 * called a set. The names here are of the files in the set's top folder. */
struct set_type {
    const char *const *signed_indexes; /* these name the lists; ends with NULL */
    const char *const *signatures;     /* ends with NULL */
    struct index_format signed_index_format;
    const char *root; /* what the lists' paths are relative to, as a link from the top folder */
    /* Writes the second path that a list may be asked for by. May be NULL. */
    void (*write_path_by_digest)(struct buffer *out, const struct listed_file *list);
};

/* Hears of one part of an image: a layer, or another manifest. `link` is relative to the manifest
 * that names the part. */
typedef void part_visitor(void *context, struct span link, bool is_manifest);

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
    bool head_asks_upstream;  /* a client sends HEAD to learn whether it has to upload the file */
    const char *outage_reply; /* for a ping or a token: JSON that lets a client go on without one */
};

/* The result of classifying a path. The spans point into that path. */
struct path_info {
    const struct path_rule *rule; /* never NULL */
    enum path_class class;
    const struct index_type *index; /* never NULL: all zeros if the path is no known index */
    /* The upstream grants access to a package as a whole: a project, or a whole repository. */
    struct span package;
    struct span version;
    struct digest digest;
    struct span suffix; /* marks the path as describing another file, as ".asc" does */
};

/* A request to an address of the gateway's own, on its way to becoming one for an upstream. */
struct gateway_route {
    const struct registry *registry; /* the section that is to serve it; NULL if there is none */
    struct buffer base;              /* the address, as the client knows it */
    struct buffer path;              /* what follows `base` in the request's URL */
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

/* After the upstream's URL, this and SCHEME/HOST/PATH stand for a file that lies outside the
 * section's servers, beside the index that links to it. */
#define LINKED_FILE_PREFIX "/_link/"

/* In a file's cache key, this takes the place of a query that only signs the URL. */
#define SIGNED_FILE_QUERY "?cachectl-signed"

/* The token that is given out in an outage. It stands for no login. */
#define OUTAGE_TOKEN "cachectl-anonymous"

struct registry_kind {
    const struct path_rule *paths;  /* ends with zeros */
    enum algorithm usual_algorithm; /* the algorithm of most digests in the kind's indexes */
    const struct setup_template *setup;

    /* The remaining members are optional. */
    const struct set_type *set;
    void (*visit_parts)(struct span manifest, part_visitor *visit, void *context);
    /* A field in which its clients take a reply's SHA-1 in place of a published checksum. */
    const char *sha1_field;
    bool folds_names;          /* case, and '-', '_' and '.', do not tell packages apart */
    bool lists_by_version;     /* its indexes name a file by package and version, not by path */
    bool sends_login_to_files; /* its clients give their login to `files` servers too */
    bool uses_tokens;          /* even an anonymous client needs a bearer token */
    /* Its clients only warn of a file that differs from the published checksum, so builds have come
     * to depend on such files. */
    bool digests_are_advisory;
    /* A parameter of the query that only says where the request is to go. Rules do not see it, and
     * content that is named by its digest is the same whatever it says. */
    const char *routing_parameter;
    const char *tag_accept;   /* the Accept that its clients send for a tag */
    const char *digest_field; /* the field that gives clients the digest of a PATH_DIGEST */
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

/* Compiles the patterns. This must run before kind_classify(); further calls do nothing. */
void kinds_compile(void);
const struct registry_kind *kind_of(const struct registry *registry);
/* Classifies `path`, which is what follows the server's own path, and may have a query. */
struct path_info kind_classify(const struct registry *registry, struct span path);
/* Returns the classification of any path that the registry does not store. */
struct path_info path_ordinary(void);

static inline bool path_is_stored(const struct path_info *path)
{
    return path->class >= PATH_INDEX;
}

static inline bool path_is_tag(const struct path_info *path)
{
    return path->rule->is_manifest && path->class == PATH_INDEX;
}

/* Writes one spelling for all that the registry takes as the same package. */
void kind_write_package(struct buffer *out, const struct registry *registry, struct span package);

/* Do the two spell the same package? An empty name spells none. */
bool kind_is_same_package(const struct registry *registry, struct span a, struct span b);

/* Writes `path` without the kind's routing parameter. */
void kind_write_unrouted(struct buffer *out, const struct registry *registry, struct span path);

enum acceptance {
    NOT_ACCEPTED,
    ACCEPTED_BY_WILDCARD, /* a request without Accept counts as this too */
    ACCEPTED_BY_NAME,
};

/* Says whether the request's Accept fields allow `type`, which may have parameters. */
enum acceptance acceptance_of(const struct head *request, struct span type);

/* A part of a pattern, which captures a SHA-1, SHA-256 or SHA-512 digest. */
#define HEX_DIGEST "(?<digest>[0-9a-f]{40}|[0-9a-f]{64}|[0-9a-f]{128})"
