/* Who may have a stored object of a registry, and for how long without asking the upstream. */
#pragma once

#include "server/http/freshness.h"
#include "server/registry/label.h"

/* The `judge` hook. */
void judge_copy(const struct request *request, const struct entry *entry,
                struct freshness *freshness);

/* Does its Accept leave out a kind of list of images? */
bool takes_few_manifests(const struct request *request);
bool suits_accept(const struct request *request, const struct entry *entry);

/* The upstream has let this client have that version, or has not; or has refused its login. */
void version_note_accepted(struct registry_slot *slot, uint64_t version);
void version_note_refused(const struct registry_slot *slot, uint64_t version);
void login_note_refused(const struct registry_slot *slot);

/* What the URL, or an index that was served lately, says the body must have; or none. */
struct digest expected_digest(const struct registry_slot *slot);
/* The same, if it is sure enough to refuse a new body for. */
struct digest digest_to_verify(const struct registry_slot *slot);

enum agreement {
    AGREEMENT_MOOT, /* no digest is expected */
    AGREEMENT_YES,
    AGREEMENT_UNKNOWN,
    AGREEMENT_NO,
};

/* Does a stored version have that digest? */
enum agreement copy_agrees(const struct registry_slot *slot, const struct label *label);
