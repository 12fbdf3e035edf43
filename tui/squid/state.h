/* What the parts of an import share. Each part takes the lines that are its own from the file. */
#pragma once

#include "tui/squid/acl.h"
#include "tui/squid/output.h"

struct import {
    struct squid_file file;
    struct acls acls;
    struct output output;
    struct intercepts ARRAY_OF(struct squid_line *) intercepts;
    struct strings intercept_addresses;
    /* This is set if Squid listened, but not as a proxy that we can be. */
    struct squid_line *only_other_ports;
};

/* Marks the lines with any of these names as understood, and returns them. Those that depend on an
 * "if" get a note instead, unless `with_unsure`. */
struct squid_lines import_take(struct import *import, const char *names, bool with_unsure);

void import_ports(struct import *import);
void import_storage(struct import *import);
void import_state(struct import *import);
void import_log(struct import *import);
void import_simple_settings(struct import *import);
void import_parent(struct import *import);
void import_caching(struct import *import);
void import_access(struct import *import); /* after the ports and the caching */

/* Adds a note to each line that no part took. Returns whether any line is one of Squid's. */
bool import_note_the_rest(struct import *import);
