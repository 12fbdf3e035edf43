#include "tui/squid/ranges.h"

#include <arpa/inet.h>
#include <endian.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "shm/text/units.h"

enum {
    ADDRESS_BITS = 128,
    IPV4_BITS = 32
};

static const struct interval everything = {{0, 0}, {UINT64_MAX, UINT64_MAX}};
static const struct interval ipv4 = {{0, UINT64_C(0xffff00000000)}, {0, UINT64_C(0xffffffffffff)}};

static bool is_below(struct point a, struct point b)
{
    return a.high != b.high ? a.high < b.high : a.low < b.low;
}

static struct point successor(struct point point)
{
    return (struct point){point.high + (point.low == UINT64_MAX), point.low + 1};
}

static struct point predecessor(struct point point)
{
    return (struct point){point.high - (point.low == 0), point.low - 1};
}

/* The network around `point` that leaves `bits` for the host. */
static struct interval network_of(struct point point, unsigned bits)
{
    uint64_t low = bits >= 64 ? UINT64_MAX : (UINT64_C(1) << bits) - 1;
    uint64_t high = bits <= 64 ? 0 : UINT64_MAX >> (ADDRESS_BITS - bits);
    return (struct interval){{point.high & ~high, point.low & ~low},
                             {point.high | high, point.low | low}};
}

static bool holds(struct interval outer, struct interval inner)
{
    return !is_below(inner.first, outer.first) && !is_below(outer.last, inner.last);
}

static bool parse_point(const char *text, struct point *point)
{
    uint64_t halves[2];
    uint32_t word;
    if (inet_pton(AF_INET, text, &word) == 1)
        *point = (struct point){0, ipv4.first.low | be32toh(word)};
    else if (inet_pton(AF_INET6, text, halves) == 1)
        *point = (struct point){be64toh(halves[0]), be64toh(halves[1])};
    else
        return false;
    return true;
}

/* Takes a prefix length or a dotted mask. */
static bool parse_host_bits(const char *mask, unsigned width, unsigned *bits)
{
    uint32_t dotted;
    uint64_t prefix;
    if (width == IPV4_BITS && inet_pton(AF_INET, mask, &dotted) == 1) {
        uint32_t host = ~be32toh(dotted);
        *bits = (unsigned)__builtin_popcount(host);
        return (host & (host + 1)) == 0;
    }
    if (!parse_count(mask, &prefix) || prefix > width)
        return false;
    *bits = width - (unsigned)prefix;
    return true;
}

static bool parse_interval(char *text, struct interval *interval)
{
    char *last = strsep(&text, "/");
    const char *first = strsep(&last, "-");
    unsigned bits = 0;
    if (!parse_point(first, &interval->first) ||
        !parse_point(last ? last : first, &interval->last) ||
        (text && !parse_host_bits(text, strchr(first, ':') ? ADDRESS_BITS : IPV4_BITS, &bits)))
        return false;
    *interval = (struct interval){network_of(interval->first, bits).first,
                                  network_of(interval->last, bits).last};
    return !is_below(interval->last, interval->first);
}

bool ranges_add_addresses(struct ranges *ranges, const char *text)
{
    struct interval interval = everything;
    if (is_among(text, "ipv6")) {
        APPEND(ranges, {everything.first, predecessor(ipv4.first)});
        interval.first = successor(ipv4.last);
    } else if (is_among(text, "ipv4")) {
        interval = ipv4;
    } else if (!is_among(text, "all 0/0 0.0.0.0/0 0.0.0.0/0.0.0.0 0.0.0.0-255.255.255.255") &&
               !parse_interval(scratch_printf("%s", text), &interval)) {
        return false;
    }
    APPEND(ranges, interval);
    return true;
}

bool ranges_add_ports(struct ranges *ranges, const char *text)
{
    char *last = scratch_printf("%s", text);
    const char *first = strsep(&last, "-");
    struct interval interval = {0};
    if (strchr(text, ',') || !parse_count(first, &interval.first.low) ||
        !parse_count(last ? last : first, &interval.last.low) || interval.last.low > UINT16_MAX ||
        interval.first.low > interval.last.low)
        return false;
    APPEND(ranges, interval);
    return true;
}

void ranges_add_all(struct ranges *ranges, struct ranges more)
{
    for (size_t i = 0; i < more.count; i++)
        APPEND(ranges, more.items[i]);
}

static int compare_starts(const void *a, const void *b)
{
    const struct interval *x = a;
    const struct interval *y = b;
    return is_below(y->first, x->first) - is_below(x->first, y->first);
}

void ranges_settle(struct ranges *ranges)
{
    if (ranges->count == 0)
        return;
    qsort(ranges->items, ranges->count, sizeof *ranges->items, compare_starts);
    struct interval *kept = ranges->items;
    for (size_t i = 1; i < ranges->count; i++) {
        struct interval next = ranges->items[i];
        if (is_below(kept->last, next.first) && is_below(successor(kept->last), next.first))
            *++kept = next;
        else if (is_below(kept->last, next.last))
            kept->last = next.last;
    }
    ranges->count = (size_t)(kept - ranges->items) + 1;
}

static struct ranges ranges_of(const char *values, bool (*add)(struct ranges *, const char *))
{
    struct ranges ranges = {0};
    for (char *rest = scratch_printf("%s", values); rest;)
        add(&ranges, strsep(&rest, " "));
    ranges_settle(&ranges);
    return ranges;
}

struct ranges ranges_of_addresses(const char *values)
{
    return ranges_of(values, ranges_add_addresses);
}

struct ranges ranges_of_ports(const char *values)
{
    return ranges_of(values, ranges_add_ports);
}

static struct ranges complement(struct ranges ranges)
{
    struct ranges gaps = {0};
    struct point from = everything.first;
    for (size_t i = 0; i < ranges.count; i++) {
        if (is_below(from, ranges.items[i].first))
            APPEND(&gaps, {from, predecessor(ranges.items[i].first)});
        if (!is_below(ranges.items[i].last, everything.last))
            return gaps;
        from = successor(ranges.items[i].last);
    }
    APPEND(&gaps, {from, everything.last});
    return gaps;
}

struct ranges ranges_without(struct ranges a, struct ranges b)
{
    struct ranges outside = complement(a);
    ranges_add_all(&outside, b);
    ranges_settle(&outside);
    return complement(outside);
}

struct ranges ranges_common(struct ranges a, struct ranges b)
{
    return ranges_without(a, complement(b));
}

/* The first that reaches as far as `point`, or NULL. */
static const struct interval *reaching(struct ranges ranges, struct point point)
{
    size_t low = 0;
    for (size_t high = ranges.count; low < high;) {
        size_t middle = low + (high - low) / 2;
        if (is_below(ranges.items[middle].last, point))
            low = middle + 1;
        else
            high = middle;
    }
    return low < ranges.count ? &ranges.items[low] : NULL;
}

bool ranges_overlap(struct ranges a, struct ranges b)
{
    if (a.count < b.count)
        return ranges_overlap(b, a);
    for (size_t i = 0; i < b.count; i++) {
        const struct interval *found = reaching(a, b.items[i].first);
        if (found && !is_below(b.items[i].last, found->first))
            return true;
    }
    return false;
}

bool ranges_cover(struct ranges whole, struct ranges part)
{
    for (size_t i = 0; i < part.count; i++) {
        const struct interval *found = reaching(whole, part.items[i].first);
        if (!found || !holds(*found, part.items[i]))
            return false;
    }
    return true;
}

bool ranges_exceed(struct ranges ranges, uint64_t count)
{
    for (size_t i = 0; i < ranges.count; i++) {
        struct interval interval = ranges.items[i];
        if (interval.first.high != interval.last.high ||
            interval.last.low - interval.first.low >= count)
            return true;
        count -= interval.last.low - interval.first.low + 1;
    }
    return false;
}

static const char *network_text(struct point first, unsigned bits)
{
    char text[INET6_ADDRSTRLEN];
    bool is_ipv4 = holds(ipv4, network_of(first, bits));
    if (is_ipv4)
        inet_ntop(AF_INET, &(uint32_t){htobe32((uint32_t)first.low)}, text, sizeof text);
    else
        inet_ntop(AF_INET6, (uint64_t[]){htobe64(first.high), htobe64(first.low)}, text,
                  sizeof text);
    if (bits == ADDRESS_BITS)
        return "all";
    return bits == 0 ? scratch_printf("%s", text)
                     : scratch_printf("%s/%u", text, (is_ipv4 ? IPV4_BITS : ADDRESS_BITS) - bits);
}

struct strings ranges_as_networks(struct ranges ranges)
{
    struct strings networks = {0};
    for (size_t i = 0; i < ranges.count; i++) {
        struct interval rest = ranges.items[i];
        for (bool more = true; more;) {
            unsigned bits = 0;
            while (bits < ADDRESS_BITS && holds(rest, network_of(rest.first, bits + 1)))
                bits++;
            APPEND(&networks, network_text(rest.first, bits));
            struct point last = network_of(rest.first, bits).last;
            more = is_below(last, rest.last);
            rest.first = successor(last);
        }
    }
    return networks;
}

struct strings ranges_as_ports(struct ranges ranges)
{
    struct strings ports = {0};
    for (size_t i = 0; i < ranges.count; i++) {
        uint64_t first = ranges.items[i].first.low;
        uint64_t last = ranges.items[i].last.low;
        APPEND(&ports, first == last ? scratch_printf("%" PRIu64, first)
                                     : scratch_printf("%" PRIu64 "-%" PRIu64, first, last));
    }
    return ports;
}
