/* Keeps a list of hosts as a hash set. Each entry is hashed together with its enum listing, so a
 * lookup tries each listing for each parent domain or network prefix. */
#include "server/config/domains.h"

#include <idn2.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <xxhash.h>

#include "server/config/list_forms.h"
#include "server/config/list_words.h"
#include "server/config/listfile.h"
#include "server/config/settings.h"
#include "server/io/address.h"
#include "server/io/memory.h"
#include "shm/base/assertion.h"
#include "shm/base/sizes.h"
#include "shm/text/units.h"

enum {
    FIRST_SIZE = 1024,
    DOMAINS_MAX = 50 * 1000 * 1000,
    ADDRESS_BITS = 128,
};

/* Only 64-bit hashes are kept, in an open-addressing table. With a million entries, about one
 * unlisted name in ten million million is mistaken for a listed one. */
struct domains {
    uint64_t *hashes; /* 0 marks an empty bucket; every hash is odd */
    size_t size, count;
    uint64_t sum; /* of the hashes */
    /* These tell which listings and prefix lengths occur, so that a lookup can skip the others. */
    bool has_listing[LISTINGS], has_prefix[ADDRESS_BITS + 1], has_networks;
};

struct loader {
    struct list_reader reader;
    struct domains *domains;
    uint64_t taken, exceptions, skipped, first_skipped;
    char first_skipped_text[81];
    uint64_t line;
    uint64_t top_level_line; /* the first line that covers a whole top-level domain, or 0 */
};

/* Returns the bucket that holds `hash`, or else the empty one where it belongs. */
static uint64_t *bucket_of(const struct domains *domains, uint64_t hash)
{
    size_t at = index_for_hash(hash >> 1, domains->size);
    while (domains->hashes[at] && domains->hashes[at] != hash)
        at = (at + 1) & (domains->size - 1);
    return &domains->hashes[at];
}

static void resize(struct domains *domains, size_t size)
{
    /* bucket_of() masks with the size, and its search ends only at a match or an empty bucket. */
    ASSERT((size & (size - 1)) == 0 && size > domains->count);
    struct domains old = *domains;
    domains->size = size;
    domains->hashes =
        memset(buffer_resize_block(NULL, size * sizeof(uint64_t)), 0, size * sizeof(uint64_t));
    for (size_t i = 0; i < old.size; i++)
        if (old.hashes[i])
            *bucket_of(domains, old.hashes[i]) = old.hashes[i];
    free(old.hashes);
}

static void free_hashes(void *domains)
{
    free(((struct domains *)domains)->hashes);
}

struct domains *domains_create(struct config *config)
{
    struct domains *domains = arena_allocate(&config->arena, sizeof *domains);
    resize(domains, FIRST_SIZE);
    return arena_own(&config->arena, domains, free_hashes);
}

/* Returns whether the hash is new. */
static bool insert(struct domains *domains, uint64_t hash, enum listing listing)
{
    if (domains->count >= domains->size / 2)
        resize(domains, 2 * domains->size);
    uint64_t *bucket = bucket_of(domains, hash);
    if (*bucket)
        return false;
    *bucket = hash;
    domains->count++;
    domains->sum += hash;
    domains->has_listing[listing] = true;
    return true;
}

static const char *check_count(const struct domains *domains)
{
    return domains->count > DOMAINS_MAX ? "there are more than fifty million entries" : NULL;
}

uint64_t domains_digest(const struct domains *domains)
{
    return domains->sum;
}

static uint64_t hash_of_name(const char *name, enum listing listing)
{
    return XXH3_64bits_withSeed(name, strlen(name), listing) | 1;
}

static uint64_t hash_of_network(struct network network, enum listing listing)
{
    unsigned char *bytes = network.address.s6_addr;
    for (unsigned at = network.prefix / 8; at < sizeof network.address; at++)
        bytes[at] = (unsigned char)(bytes[at] &
                                    (at == network.prefix / 8 ? 0xff00U >> network.prefix % 8 : 0));
    return XXH3_64bits_withSeed(bytes, sizeof network.address,
                                (network.prefix + 1) * LISTINGS + listing) |
           1;
}

/* Writes the host in lower case, without final dots. */
static void write_name(const struct authority *authority, char name[static HOST_LENGTH_MAX + 1])
{
    authority_host_text(authority, name);
    for (size_t length = strlen(name); length > 1 && name[length - 1] == '.';)
        name[--length] = '\0';
}

/* Returns the entry's hash, or 0 if `word` is not a domain name. A name's last label cannot be a
 * number. */
static uint64_t read_name_entry(const char *word, enum listing listing)
{
    char *ascii = NULL;
    bool is_international = false;
    for (const char *at = word; *at; at++)
        is_international |= *at & 0x80;
    /* Browsers also accept names, such as those with emoji, that only transitional IDNA allows. */
    if (is_international &&
        idn2_to_ascii_8z(word, &ascii, IDN2_NFC_INPUT | IDN2_NONTRANSITIONAL) != IDN2_OK &&
        idn2_to_ascii_8z(word, &ascii, IDN2_NFC_INPUT | IDN2_TRANSITIONAL) != IDN2_OK)
        return 0;
    struct authority authority;
    char name[HOST_LENGTH_MAX + 1] = "";
    if (!authority_parse(span_from(ascii ? ascii : word), &authority) && !authority.port)
        write_name(&authority, name);
    idn2_free(ascii);
    const char *last = strrchr(name, '.') ? strrchr(name, '.') + 1 : name;
    bool is_name = last[strspn(last, "0123456789")] &&
                   !name[strspn(name, "abcdefghijklmnopqrstuvwxyz0123456789-_.")];
    return is_name ? hash_of_name(name, listing) : 0;
}

static uint64_t read_entry(struct domains *domains, const char *word, enum listing listing)
{
    struct network network;
    char copy[INET6_ADDRSTRLEN + 8];
    snprintf(copy, sizeof copy, "%s", word);
    if (!strchr("0123456789", *word) && !strchr(word, ':'))
        return read_name_entry(word, listing);
    if (!network_parse(copy, &network))
        return read_name_entry(word, listing);
    domains->has_networks = domains->has_prefix[network.prefix] = true;
    return hash_of_network(network, listing);
}

static bool add(struct list_reader *reader, char *word, enum listing listing)
{
    struct loader *loader = CONTAINER_OF(reader, struct loader, reader);
    struct domains *domains = loader->domains;
    /* Published allow lists are often written as exceptions, so there an exception lists its
     * host. */
    listing = reader->is_allow_list && listing != WITHDRAWN ? LISTED : listing;
    uint64_t hash = read_entry(domains, word, listing);
    if (!hash)
        return false;
    if (!loader->top_level_line && !reader->is_adblock && listing < EXCEPTED &&
        !word_has_two_labels(word) && strcasecmp(word, "localhost") != 0)
        loader->top_level_line = loader->line;
    if (insert(domains, hash, listing))
        ++*(listing >= EXCEPTED ? &loader->exceptions : &loader->taken);
    return true;
}

static const char *handle_line(void *context, char *line, uint64_t number)
{
    struct loader *loader = context;
    const char *wrong_kind = loader->line ? NULL : list_wrong_kind(line);
    if (wrong_kind)
        return wrong_kind;
    loader->line = number;
    if (loader->skipped == 0) {
        snprintf(loader->first_skipped_text, sizeof loader->first_skipped_text, "%s", line);
        loader->first_skipped = number;
    }
    loader->skipped += !list_read_line(&loader->reader, line);
    return check_count(loader->domains);
}

static bool report_summary(struct config *config, const char *path, const struct loader *loader)
{
    const char *first = arena_printf(&config->arena, "line %" PRIu64 ": %s", loader->first_skipped,
                                     loader->first_skipped_text);
    if (loader->domains->count == 0 && loader->skipped > 0)
        return config_fail(config, path,
                           "no line names a whole host, such as example.org; block paths with a "
                           "[rule]. The first is %s",
                           first);
    config_remark(config, "%s: %s %s and %s taken, %s skipped%s%s", path,
                  format_count(loader->taken).text, loader->taken == 1 ? "entry" : "entries",
                  format_counted(loader->exceptions, "exception").text,
                  format_counted(loader->skipped, "line").text,
                  loader->skipped ? "; the first is " : "", loader->skipped ? first : "");
    if (loader->top_level_line)
        config_remark(config,
                      "%s:%" PRIu64 ": note: a name with no dot covers a whole top-level domain",
                      path, loader->top_level_line);
    return true;
}

const struct domains *domains_load(struct config *config, const char *const *path)
{
    ASSERT(path == &config->access.allowlist || path == &config->access.blocklist);
    struct domains *domains = domains_create(config);
    struct loader loader = {
        .reader = {.add = add, .is_allow_list = path == &config->access.allowlist},
        .domains = domains};
    bool read =
        listfile_read(config, *path, place_of(&config->access.section, path), handle_line, &loader);
    return read && report_summary(config, *path, &loader) ? domains : NULL;
}

/* The entries that match a host. They are recorded from the narrowest to the widest. */
struct matches {
    bool has[LISTINGS];
    bool nearest_is_listed; /* a LISTED entry is narrower than every EXCEPTED one */
};

static void record_match(struct matches *matches, enum listing listing)
{
    if (listing == LISTED && !matches->has[EXCEPTED])
        matches->nearest_is_listed = true;
    matches->has[listing] = true;
}

static bool is_covered(const struct matches *matches)
{
    return !matches->has[OVERRULED] &&
           (matches->has[LISTED_ALWAYS] ||
            (matches->nearest_is_listed && !matches->has[EXCEPTED_ALWAYS]));
}

static bool has_network(const struct domains *domains, struct network network, enum listing listing)
{
    return domains->has_listing[listing] && *bucket_of(domains, hash_of_network(network, listing));
}

bool domains_cover_address(const struct domains *domains, const struct in6_addr *address)
{
    struct matches matches = {0};
    for (unsigned prefix = ADDRESS_BITS + 1; domains->has_networks && prefix-- > 0;) {
        struct network network = {.address = *address, .prefix = prefix};
        for (enum listing listing = WITHDRAWN; domains->has_prefix[prefix] && listing-- > 0;)
            if (has_network(domains, network, listing) &&
                (listing >= EXCEPTED || !has_network(domains, network, WITHDRAWN)))
                record_match(&matches, listing);
    }
    return is_covered(&matches);
}

static bool has_name(const struct domains *domains, const char *name, enum listing listing)
{
    return domains->has_listing[listing] && *bucket_of(domains, hash_of_name(name, listing));
}

bool domains_cover(const struct domains *domains, const struct authority *authority)
{
    char name[HOST_LENGTH_MAX + 1];
    struct in6_addr address;
    struct matches matches = {0};
    write_name(authority, name);
    if (address_parse(name, &address))
        return domains_cover_address(domains, &address);
    for (const char *suffix = name; suffix;
         suffix = strchr(suffix, '.') ? strchr(suffix, '.') + 1 : NULL)
        for (enum listing listing = WITHDRAWN; listing-- > 0;)
            if (has_name(domains, suffix, listing) &&
                (listing >= EXCEPTED || !has_name(domains, suffix, WITHDRAWN)))
                record_match(&matches, listing);
    return is_covered(&matches);
}

/* A literal entry is hashed with its leading dot, and without brackets. */
const char *domains_add_literal(struct domains *domains, const char *entry)
{
    char name[HOST_LENGTH_MAX + 1];
    size_t length = 0;
    for (; *entry && length < HOST_LENGTH_MAX; entry++)
        if (!strchr("[]", *entry))
            name[length++] = ascii_lower(*entry);
    name[length] = '\0';
    insert(domains, hash_of_name(name, LISTED), LISTED);
    return check_count(domains);
}

bool domains_match_literal(const struct domains *domains, const struct authority *authority)
{
    char dotted[1 + HOST_LENGTH_MAX + 1] = ".";
    write_name(authority, dotted + 1);
    for (const char *suffix = dotted; suffix; suffix = strchr(suffix + 1, '.'))
        if (has_name(domains, suffix, LISTED))
            return true;
    return has_name(domains, dotted + 1, LISTED);
}
