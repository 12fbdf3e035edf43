/*
 * A signed index, its signature and the lists that it names make a set; see struct set_type. For
 * apt, the signed index is InRelease or Release, the lists are files such as Packages, and the top
 * folder is dists/SUITE/. When one member changes, its old copy is kept (superseded.h), and outages
 * are served from the old copies until the new set is whole. That is when
 *
 * - each stored file of the top folder has been fetched or confirmed since any other changed, and
 * - each list that was stored for the old set, and is still in use, is stored for the new one.
 *
 * set_completion.h fetches what is missing. Only public sets are kept in this way.
 */
#pragma once

#include "server/registry/body_loader.h"
#include "server/registry/links.h"

/* Writes the URL of the top folder of the set that the request's index is in. That is the nearest
 * folder with a stored signed index. Returns false if there is none. */
bool index_set_find_folder(const struct request *request, struct buffer *folder);

/* Is the request for a list of a stored set, and not for a signed index or a signature? */
bool index_set_has_list(const struct request *request);

/* Records that a client has asked for the request's path, which keeps its folder's lists in use. */
void index_set_record_use(const struct request *request);

enum set_state {
    SET_PENDING, /* `loader` is busy, and the review must be run again */
    SET_LACKS_TOP_FILE,
    SET_LACKS_LIST,
    SET_WHOLE, /* the superseded copies have now been removed */
};

struct set_review {
    const struct request
        *request; /* for any member; it lends its section and its client's rights */
    struct span folder;
    struct body_loader *loader;
    /* If the set lacks a member, these are set to its URL, and to the digest that it must have. */
    struct buffer missing_url;
    struct digest missing_digest;
    struct signed_index_reader *reviewing, *rating; /* how far the work has come; NULL at first */
};

/* Finds the first member that the new set lacks. If there is none, removes the old set. */
enum set_state index_set_review(struct set_review *review);

/* Forgets how far the work has come, so that the set can be reviewed anew. Call this before the
 * loader is closed. */
void index_set_end_review(struct set_review *review);

#define SET_MERIT_MAX ((uint64_t)INT64_MAX)

/* Sets `merit`, as for struct fallback, to that of the set which an outage would be served from,
 * given the result of a review. All the members have one merit, so that they all come from one
 * node. Returns false while the loader is busy. */
bool index_set_rate(struct set_review *review, enum set_state state, uint64_t *merit);
