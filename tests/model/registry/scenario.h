/*
 * The model test of registries. This header says what a seed stands for: two [registry] sections,
 * the habits of their upstreams, and a history.
 *
 * catalog.c gives each name its URL and its bytes, and logins.c gives each client its secrets.
 * upstreams.c is the pure function that says what an upstream would answer; mocks.c serves those
 * answers and logs what the proxy has asked. knowledge.c derives from that log what each node may
 * and must serve on its own, and oracle.c judges each reply by both. installs.c strings requests
 * together as a package manager does, and judges the whole. set_repository.c and set_updates.c do
 * the same for a signed set, in a section of its own. play.c drives the clients and the servers
 * through the history.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

enum {
    NODES = 2,
    LOST_NODE = NODES - 1, /* the one that may go down with the upstreams */
    SECTIONS = 2,
    PACKAGES = 3,
    VERSIONS = 3,
    ARCHITECTURES = 2, /* of the signed set */
    STEPS_MAX = 4,
    ROUNDS = 300,
};

enum kind {
    KIND_OCI,
    KIND_NPM,
    KIND_PYPI,
};

enum login {
    LOGIN_NONE,
    LOGIN_ANONYMOUS_TOKEN, /* a client has fetched this token, so the proxy cannot tell whose it is
                            */
    LOGIN_WRONG,
    LOGIN_BASIC,
    LOGIN_BEARER,
    LOGIN_PRIVATE_TOKEN,
    LOGIN_GATEWAY,      /* the login_file, which may read everything */
    LOGIN_ISSUED_TOKEN, /* an anonymous token that the proxy has fetched for itself */
    LOGINS,
};

enum item {
    ITEM_INDEX, /* a packument, a project's page or an image's tag */
    ITEM_TAG_LIST,
    ITEM_FILE,     /* a tarball, a wheel or a layer */
    ITEM_MANIFEST, /* by digest */
    ITEM_UNLISTED, /* a path that is neither an index nor a file */
    ITEM_KEY,      /* /v2/blobs/sha256:HEX, which has no repository */
    ITEM_TOKEN,
    ITEMS,
};

/* A name stands for one URL of an upstream. Fields that do not apply to the item are 0. */
struct name {
    unsigned section, package;
    bool is_old; /* the package is called as it was before it was renamed */
    enum item item;
    unsigned version;
    bool is_foreign; /* the digest belongs to the next package, so this repository lacks it */
};

enum uncacheable_reason {
    REFUSE_401,
    REFUSE_403,
    REFUSE_404,
    REFUSE_LOGIN_PAGE,
};

enum head_habit {
    HEAD_LIKE_GET,
    HEAD_OPEN_TO_ALL,
    HEAD_NOT_ALLOWED,
    HEAD_REFUSED_ON_FILES, /* with 403, as by a store whose URLs are signed for GET */
};

enum validator {
    VALIDATOR_ETAG,
    VALIDATOR_DATE, /* all views of an index have one date and one length */
    VALIDATOR_NONE,
};

enum forwarding {
    FORWARD_NOTHING,
    FORWARD_TO_OWN_PATH,
    FORWARD_TO_BACKEND, /* on another host, which is sent no credentials */
};

/* How an index links to its files. Clients know an unusual link only from the index. */
enum links {
    LINKS_USUAL,
    LINKS_BESIDE, /* on the upstream's host, but under none of the section's URLs */
    LINKS_SIGNED, /* with a query that differs in each reply */
};

struct habits {
    enum kind kind;
    enum uncacheable_reason refusal;
    enum head_habit head;
    enum validator validator;
    enum forwarding forwarding;
    enum links links;
    bool honours_conditions, honours_ranges;
    bool wants_tokens, has_token_host;
    bool has_files_host;
    bool signs_urls;          /* files redirect to the blob store */
    bool store_challenges;    /* with a third server's realm; see answer_at_store() */
    bool rejects_bad_logins;  /* otherwise a bad login counts as none */
    bool has_views;           /* indexes differ by login */
    bool varies;              /* replies have Vary: Authorization */
    bool says_public;         /* replies have Cache-Control: public */
    bool lists_wrong_digests; /* the index of package 2 does, for the files of package 0 */
    bool has_login_file;
    bool has_namespaces;
    bool gives_digest_only_on_head;
    bool checks_accept;        /* a tag is 404 to a request that does not name its type */
    bool backend_wants_tokens; /* the backend is a registry with a token service of its own */
    bool has_mirror;           /* a mirror has all that is public, and wants no token */
};

enum layout {
    LAYOUT_APART,
    LAYOUT_SHARED_HOST,
    LAYOUT_LINKED, /* the `files` of section 0 include the upstream of section 1 */
};

/* How a further section, apart from those that names stand for, lays out its signed set. */
enum set_layout {
    SET_ABSENT,
    SET_RPM,
    SET_APT_BY_NAME,
    SET_APT_BY_HASH,
};

struct setup {
    unsigned nodes, workers;
    enum layout layout;
    bool disk, epoll;
    bool tls;           /* the upstreams speak HTTPS, and the proxy inspects tunnels to them */
    bool trusts_logins; /* trust_login is an hour, not off */
    bool keeps_indexes; /* revalidate is an hour, not 0 */
    bool keeps_copies;  /* a node keeps a copy of whatever it gets from a peer */
    bool has_replicas;  /* `copies` is 2 */
    enum set_layout set_layout;
    struct habits habits[SECTIONS];
    bool starts_private[SECTIONS][PACKAGES];
};

enum way {
    WAY_PATH,
    WAY_IMAGE_PATH, /* /v2/SECTION/REPOSITORY on the proxy's address */
    WAY_LISTENER,
    WAY_PROXY, /* the forward proxy, or with TLS an inspected tunnel */
};

enum action {
    ACTION_GET,
    ACTION_HEAD,
    ACTION_RANGE,
    ACTION_FIRST_BYTE,
    ACTION_LAST_BYTES, /* a suffix range, which is passed on if the file is not stored */
    ACTION_IF_NONE_MATCH,
    ACTION_IF_MODIFIED_SINCE,
    ACTION_ONLY_IF_CACHED,
    ACTION_DELETE,
};

/* What containerd's ?ns= says. */
enum ns {
    NS_ABSENT,
    NS_HOST,
    NS_ALIAS, /* a name in `namespaces` */
    NS_UNKNOWN,
};

/* What a request for an index accepts. An upstream has only one form of each. */
enum accept {
    ACCEPT_USUAL,
    ACCEPT_OTHER_LIST, /* as another client sends it; the upstream's type is named */
    ACCEPT_ANYTHING,   /* as curl sends it */
};

/* Whether a step on an index goes on to the newest file that the reply offers. */
enum install {
    INSTALL_NOTHING,
    INSTALL_BY_GET,
    INSTALL_BY_DIGEST, /* as containerd pulls: HEAD of the tag, then the manifest by its digest */
};

struct step {
    struct name name;
    enum login login;
    enum way way;
    enum action action;
    enum ns ns;
    unsigned front; /* the section whose address the client uses */
    enum accept accept;
    enum install install;
    bool is_traced;      /* a load balancer has added its headers */
    bool offers_upgrade; /* to TLS */
    unsigned signature;  /* of the link that an install follows */
};

enum health {
    HEALTH_UP,
    HEALTH_503,
    HEALTH_429,
    HEALTH_CLOSES,
    HEALTH_429_IF_ANONYMOUS,
    HEALTH_STORE_DOWN,
};

enum blocking {
    BLOCK_NOTHING,
    BLOCK_PACKAGE, /* a rule blocks package 0 */
    BLOCK_HOST,    /* the block list has the upstream of section 0 */
};

enum event {
    EVENT_NONE,
    /* These happen to an upstream. */
    EVENT_MAKE_PRIVATE,
    EVENT_MAKE_PUBLIC,
    EVENT_GRANT,
    EVENT_REVOKE,
    EVENT_DISABLE_LOGIN,
    EVENT_RELEASE,
    EVENT_DAMAGE, /* for one round, files whose digest the node knows arrive damaged */
    /* These happen to the proxy. */
    EVENT_REFRESH, /* of a package's index */
    EVENT_RELOAD,
    EVENT_SWAP, /* a reload gives each section's name and address to the other upstream */
    EVENT_PURGE,
    EVENT_RESTART,
    EVENT_REBOOT,
    EVENT_KILL_WORKER, /* while the steps are being taken */
    EVENTS,
};

/* What happens to the signed set at the end of a round. */
enum set_action {
    SET_UNTOUCHED,
    SET_PUBLISH,
    SET_UPDATE, /* a client reads the index, its signature and one list */
    SET_GET_INDEX,
    SET_GET_SIGNATURE,
    SET_GET_LIST,
};

/* The event comes first, and then all steps are taken at the same moment, at one node. */
struct round {
    enum event event;
    unsigned section, package; /* that the event concerns */
    enum login login;
    enum blocking blocking; /* after a reload */
    enum health health;     /* of all upstreams */
    bool offline;
    bool is_mirror_down;
    bool has_lost_node; /* LOST_NODE is down */
    enum set_action set_action;
    unsigned architecture;
    unsigned node;
    size_t step_count;
    struct step steps[STEPS_MAX];
};

/* Do the upstreams fail every request of the round? */
static inline bool round_fails_all(const struct round *round)
{
    return round->health == HEALTH_503 || round->health == HEALTH_429 ||
           round->health == HEALTH_CLOSES;
}

struct scenario {
    uint64_t seed;
    struct setup setup;
    size_t round_count;
    struct round rounds[ROUNDS];
};

void scenario_make(struct scenario *scenario, uint64_t seed);

void scenario_print(const struct scenario *scenario, FILE *out);
const char *round_describe(const struct round *round);
const char *step_describe(const struct step *step);
const char *login_describe(enum login login);
