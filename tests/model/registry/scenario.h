/*
 * The model test of registries. This header says what a seed stands for: two [registry] sections,
 * the habits of their upstreams, and a history.
 *
 * catalog.c gives each name its URL and its bytes, and logins.c gives each client its secrets.
 * upstreams.c is the pure function that says what an upstream would answer; mocks.c serves those
 * answers and logs what the proxy has asked. knowledge.c derives from that log what each node may
 * and must serve on its own, and oracle.c judges each reply by both. play.c drives the clients
 * and the servers through the history.
 */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <stdio.h>

enum {
    NODES = 2,
    SECTIONS = 2,
    PACKAGES = 3,
    VERSIONS = 3,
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

struct habits {
    enum kind kind;
    enum uncacheable_reason refusal;
    enum head_habit head;
    enum validator validator;
    enum forwarding forwarding;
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
};

enum layout {
    LAYOUT_APART,
    LAYOUT_SHARED_HOST,
    LAYOUT_LINKED, /* the `files` of section 0 include the upstream of section 1 */
};

struct setup {
    unsigned nodes, workers;
    enum layout layout;
    bool disk, epoll;
    bool tls;           /* the upstreams speak HTTPS, and the proxy inspects tunnels to them */
    bool trusts_logins; /* trust_login is an hour, not off */
    bool keeps_indexes; /* revalidate is an hour, not 0 */
    bool keeps_copies;  /* a node keeps a copy of whatever it gets from a peer */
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

struct step {
    struct name name;
    enum login login;
    enum way way;
    enum action action;
    enum ns ns;
    unsigned front; /* the section whose address the client uses */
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
    EVENT_RELOAD,
    EVENT_SWAP, /* a reload gives each section's name and address to the other upstream */
    EVENT_PURGE,
    EVENT_RESTART,
    EVENT_REBOOT,
    EVENT_KILL_WORKER, /* while the steps are being taken */
    EVENTS,
};

/* The event comes first, and then all steps are taken at the same moment, at one node. */
struct round {
    enum event event;
    unsigned section, package; /* that the event concerns */
    enum login login;
    enum blocking blocking; /* after a reload */
    enum health health;     /* of all upstreams */
    bool offline;
    unsigned node;
    size_t step_count;
    struct step steps[STEPS_MAX];
};

struct scenario {
    uint64_t seed;
    struct setup setup;
    size_t round_count;
    struct round rounds[ROUNDS];
};

void scenario_make(struct scenario *scenario, uint64_t seed);

void scenario_print(const struct scenario *scenario, FILE *out);
const char *step_describe(const struct step *step);
const char *login_describe(enum login login);
