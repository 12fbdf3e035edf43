/* Who may have a stored object of a registry, and for how long without asking the upstream. */
#pragma once

#include "server/http/freshness.h"
#include "server/registry/label.h"

/* The `judge` hook. */
void judge_copy(const struct request *request, const struct entry *entry,
                struct freshness *freshness);

/* The upstream has accepted the client's credentials for that version, or has refused them. */
void login_note_accepted(struct registry_slot *slot, uint64_t version);
void login_note_refused(const struct registry_slot *slot);

/* What the URL, or an index that was served lately, says the body must have; or none. */
struct digest expected_digest(const struct registry_slot *slot);

enum agreement {
    AGREEMENT_MOOT, /* no digest is expected */
    AGREEMENT_YES,
    AGREEMENT_UNKNOWN,
    AGREEMENT_NO,
};

/* Does a stored version have that digest? */
enum agreement copy_agrees(const struct registry_slot *slot, const struct label *label);
