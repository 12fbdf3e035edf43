/* Squid's regular expressions, which are POSIX's extended ones, as PCRE2's. */
#pragma once

#include "tui/squid/scratch.h"

/* What Squid matches. The result is always for use within a whole URL. */
enum subject {
    SUBJECT_URL,
    SUBJECT_HOST,
    SUBJECT_PATH, /* the result must be tried at the start of the path */
    /* The HOST:PORT of a CONNECT, in our https://HOST/. The result may match more than Squid did,
     * and is empty if that for SUBJECT_URL already matches enough. */
    SUBJECT_TUNNEL,
    /* The same, but the result matches no more than Squid did. It must end before the URL's last
     * slash. */
    SUBJECT_AUTHORITY,
    /* The result matches the end of a HOST to which Squid's match needed ":443" added. It is empty
     * if there can be no such match. */
    SUBJECT_BEFORE_443,
};

/* The most that one pattern may cost. PCRE2 refuses any that compiles to 64 KiB. */
enum {
    REGEX_COST_MAX = 56000
};

/* Returns NULL if it cannot be translated. */
const char *regex_translate(const char *posix, bool ignores_case, enum subject subject);

bool regex_finds(const char *posix, const char *text);

/* Is it so faulty that Squid cannot have used it either? */
bool regex_is_invalid(const char *posix);

/* A pattern that matches just this text. */
const char *regex_literal(const char *text);

/* No less than the bytes that it compiles to. */
size_t regex_cost(const char *pcre);
