/* The clients, which take one step each and say what they got. */
#pragma once

#include "tests/model/registry/catalog.h"

enum delivery {
    DELIVERY_ERROR, /* any status but 200, 206 and 304, or no reply at all */
    DELIVERY_LOGIN_PAGE,
    DELIVERY_CONTENT,
    DELIVERY_DAMAGED, /* the bytes that an upstream sends in place of a damaged file */
    DELIVERY_GARBAGE, /* bytes that the name never had, or a reply that does not fit the request */
};

struct result {
    int status; /* 0 if no reply came */
    enum delivery delivery;
    content_set contents; /* all that the reply could stand for */
    bool is_complete;
    content_set trimmed_from; /* the contents of an index that trimming could turn into the reply */
    unsigned versions;        /* has a bit for each version that an index offers */
    unsigned signature;       /* of the index's links */
    bool was_redirected;
    bool ended_directly; /* the last request went past the proxy */
    char etag[100];
    char excerpt[900]; /* of the reply, for a report */
};

void clients_open(const struct setup *setup);

/* Takes a step at a node, and follows redirects. Several threads may do so at once. */
struct result client_take_step(unsigned node, const struct step *step);

/* Keeps a reply's ETag for later conditional requests, whoever makes them. No step may be under
 * way. */
void clients_remember(const struct step *step, const struct result *result);

/* Does the client follow a link from one section's address to the other section's upstream? */
static inline bool step_crosses_sections(const struct step *step)
{
    return step->front != step->name.section && step->ns == NS_ABSENT;
}

/* The login that the server of the step's name is meant to see. */
enum login step_login_at_upstream(const struct step *step);
