/*
 * Keeps the inspected hosts supplied with certificates, signed by the server's own authority.
 *
 * certificates.c runs in the master. It decides when to sign (at the start, at a reload, and before
 * the certificates expire), and warns the operator about the authority. signer.c does the signing
 * in a short-lived child, which reads or makes the authority's file through ca_file.c. The master
 * keeps the results in the configuration's assets, and workers inherit them at their fork.
 */
#pragma once

#include "server/ca/signer.h"

/* Has certificates signed for `config`, which is not yet in force, and stores them in its assets.
 * Adds any warnings to its remarks. Does nothing if `config` inspects no hosts. */
bool certificates_prepare(struct config *config, enum if_missing if_missing, struct error *failure);

/* Renews the certificates, and warns that the authority will expire, when either is due. Returns
 * true after a renewal: the caller must then start new workers, which inherit the new certificates.
 * `has_room` says whether there are process slots for those workers; if not, a renewal fails and is
 * tried again later. */
bool certificates_poll(bool has_room);
