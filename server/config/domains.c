#include "server/config/domains.h"

#include <arpa/inet.h>
#include <stdlib.h>
#include <xxhash.h>

#include "server/config/listfile.h"
#include "shm/text/words.h"

enum {
    FIRST_SIZE = 1024,
    DOMAINS_MAX = 50 * 1000 * 1000
};

/* Only 64-bit hashes are kept, eight bytes a domain. With a million listed, one unlisted name in
 * ten million million is taken for a listed one. */
struct domains {
    uint64_t *hashes; /* 0 in a free place */
    size_t size, count;
    struct arena *arena;
};

static uint64_t *place_of_hash(const struct domains *domains, uint64_t hash)
{
    size_t at = (hash >> 1) & (domains->size - 1);
    while (domains->hashes[at] && domains->hashes[at] != hash)
        at = (at + 1) & (domains->size - 1);
    return &domains->hashes[at];
}

static uint64_t hash_of(const char *name)
{
    return XXH3_64bits(name, strlen(name)) | 1;
}

static void resize(struct domains *domains, size_t size)
{
    struct domains old = *domains;
    domains->size = size;
    domains->hashes =
        memset(buffer_resize_block(NULL, size * sizeof(uint64_t)), 0, size * sizeof(uint64_t));
    for (size_t i = 0; i < old.size; i++)
        if (old.hashes[i])
            *place_of_hash(domains, old.hashes[i]) = old.hashes[i];
    free(old.hashes);
}

/* In lower case, without a final dot, and an IPv6 address in its one short form. */
static void write_name(const struct authority *authority, char name[static HOST_LENGTH_MAX + 1])
{
    struct in6_addr address;
    authority_host_text(authority, name);
    for (size_t length = strlen(name); length > 1 && name[length - 1] == '.';)
        name[--length] = '\0';
    if (!strchr(name, ':') || inet_pton(AF_INET6, name, &address) != 1)
        return;
    if (IN6_IS_ADDR_V4MAPPED(&address))
        inet_ntop(AF_INET, address.s6_addr + 12, name, HOST_LENGTH_MAX);
    else
        inet_ntop(AF_INET6, &address, name, HOST_LENGTH_MAX);
}

static bool is_address(const char *word)
{
    struct in6_addr address;
    return (is_digit(*word) && inet_pton(AF_INET, word, &address) == 1) ||
           (strchr(word, ':') && !strchr(word, '/') && strchr(word, ':') != strrchr(word, ':'));
}

static const char *add(struct domains *domains, const char *word)
{
    struct span text = span_from(is_address(word) && *word != '[' && strchr(word, ':')
                                     ? arena_printf(domains->arena, "[%s]", word)
                                     : word);
    if (span_skip(&text, SPAN("http://")) || span_skip(&text, SPAN("https://")) ||
        span_skip(&text, SPAN("||")))
        text.length -= text.length > 0 && strchr("/^", text.data[text.length - 1]);
    span_skip(&text, SPAN("*"));
    span_skip(&text, SPAN("."));
    struct authority authority;
    if (authority_parse(text, &authority) || authority.port)
        return arena_printf(
            domains->arena,
            "\"%.80s\" is not a domain or an address; write one such as example.org, in its "
            "xn-- form if need be, and block paths with a [rule]",
            word);
    if (domains->count == DOMAINS_MAX)
        return "there are more than fifty million domains";
    if (domains->count >= domains->size / 2)
        resize(domains, 2 * domains->size);
    char name[HOST_LENGTH_MAX + 1];
    write_name(&authority, name);
    uint64_t *place = place_of_hash(domains, hash_of(name));
    domains->count += *place == 0;
    *place = hash_of(name);
    return NULL;
}

/* Lists in hosts-file form begin with the lines that every hosts file has. */
static bool is_boilerplate(const char *word)
{
    return strncasecmp(word, "localhost", 9) == 0
               ? !word[9] || strcasecmp(word + 9, ".localdomain") == 0
               : strcasecmp(word, "local") == 0 || strcasecmp(word, "broadcasthost") == 0 ||
                     (strncasecmp(word, "ip6-", 4) == 0 && !strchr(word, '.')) || is_address(word);
}

static char *next_word(char **rest)
{
    for (char *word; (word = strsep(rest, " \t,;"));)
        if (*(word = text_unquote(word)))
            return word;
    return NULL;
}

static const char *take_line(void *context, char *line)
{
    line[*line == '!' ? 0 : strcspn(line, "#")] = '\0';
    line = text_uncomment(line);
    const char *first = next_word(&line);
    const char *word = next_word(&line);
    bool hosts_form =
        word && is_address(first) && (!is_address(word) || strcmp(word, "0.0.0.0") == 0);
    const char *fault = first && !hosts_form ? add(context, first) : NULL;
    for (; word && !fault; word = next_word(&line))
        if (!hosts_form || !is_boilerplate(word))
            fault = add(context, word);
    return fault;
}

const struct domains *domains_load(struct config *config, const char *path, const char *place)
{
    struct domains *domains = arena_allocate(&config->arena, sizeof *domains);
    domains->arena = &config->arena;
    resize(domains, FIRST_SIZE);
    bool read = listfile_read(config, path, place, take_line, domains);
    arena_own(&config->arena, domains->hashes, free);
    return read ? domains : NULL;
}

bool domains_cover(const struct domains *domains, const struct authority *authority)
{
    char name[HOST_LENGTH_MAX + 1];
    write_name(authority, name);
    for (const char *suffix = name;; suffix++) {
        if (*place_of_hash(domains, hash_of(suffix)))
            return true;
        if (!(suffix = strchr(suffix, '.')))
            return false;
    }
}
