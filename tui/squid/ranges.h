/* Sets of addresses or of ports. An IPv4 address counts as its IPv4-mapped form. */
#pragma once

#include <stdint.h>

#include "tui/squid/scratch.h"

struct point {
    uint64_t high, low;
};

struct interval {
    struct point first, last;
};

/* In order, and with a gap after each. */
struct ranges ARRAY_OF(struct interval);

/* These two append, so call ranges_settle() before the set is used. They take Squid's forms, and
 * return false for anything else. */
bool ranges_add_addresses(struct ranges *ranges, const char *text);
bool ranges_add_ports(struct ranges *ranges, const char *text);
void ranges_add_all(struct ranges *ranges, struct ranges more);
void ranges_settle(struct ranges *ranges);

/* Parses values that are known to be valid, separated by spaces. */
struct ranges ranges_of_addresses(const char *values);
struct ranges ranges_of_ports(const char *values);

struct ranges ranges_common(struct ranges a, struct ranges b);
struct ranges ranges_without(struct ranges a, struct ranges b);
bool ranges_overlap(struct ranges a, struct ranges b);
bool ranges_cover(struct ranges whole, struct ranges part);
bool ranges_exceed(struct ranges ranges, uint64_t count);

/* As cachectl.conf has them. */
struct strings ranges_as_networks(struct ranges ranges);
struct strings ranges_as_ports(struct ranges ranges);
