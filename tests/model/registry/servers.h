/* The real servers of a scenario, and what is done to them. Start and prepare them on the main
 * thread, since a server dies with the thread that started it. */
#pragma once

#include "tests/model/registry/scenario.h"
#include "tests/support/daemon.h"

/* Also starts the mocks. */
void servers_start(const struct setup *setup);
/* Returns NULL, or what is wrong with how the servers ended or with what they left behind. */
const char *servers_stop(void);

/* Does what a round asks for before its steps. Returns a fault as servers_stop() does. */
const char *servers_prepare(const struct round *round);
/* Compares the bytes that a lone server reports as fetched with those that the mocks have sent.
 * Returns a fault as servers_stop() does. */
const char *servers_audit(void);
/* Runs "cachectl refresh", which may fail. */
void servers_refresh(unsigned node, struct name name);
/* The pid of a worker, or 0 if the node has none just now. */
pid_t servers_pick_worker(unsigned node);

const struct daemon *servers_node(unsigned node);
/* The name and the port that a section has in the present configuration. */
const char *servers_section_name(unsigned section);
uint16_t servers_section_port(unsigned node, unsigned section);
/* The name in a section's `namespaces`, or NULL if the build under test lacks that key. */
const char *servers_section_alias(unsigned section);
/* Does the present configuration block this name? */
bool servers_block(struct name name);
/* Is the name of an image's file blocked in any repository that shares the file? */
bool servers_block_a_sharer(struct name name);
