/* What each path of each kind of registry is. */
#pragma once

#include "server/config/config.h"
#include "server/registry/index/reader.h"

enum path_class {
    CLASS_OTHER, /* an ordinary request */
    CLASS_PING,  /* OCI's /v2/ */
    CLASS_TOKEN,
    /* These are stored. */
    CLASS_INDEX,
    CLASS_FILE,   /* it should never change */
    CLASS_DIGEST, /* it cannot, since its path has its digest */
};

struct path_facts {
    enum path_class class;
    enum index_form form;
    bool is_manifest;
    struct span repository; /* of an image; otherwise empty */
    struct span crate, version;
    struct digest digest;
    struct span suffix; /* that makes it a file about another */
};

void kinds_compile(void);
/* `path` follows the server's own, and may have a query. The result points into it. */
struct path_facts kind_classify(enum registry_kind kind, struct span path);
/* That which its indexes give. */
enum algorithm kind_usual_algorithm(enum registry_kind kind);
