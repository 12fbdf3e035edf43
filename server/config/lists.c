/* The readers of settings whose values are lists. Commas or white space separate the items,
 * except that a path may hold spaces. */
#include <arpa/inet.h>
#include <strings.h>

#include "server/config/types.h"
#include "shm/base/assertion.h"
#include "shm/text/list_entry.h"
#include "shm/text/logins.h"
#include "shm/text/units.h"
#include "shm/text/words.h"

enum {
    MAPPED_PREFIX = 96
};

/* Parses one item. Returns false if `text` is not a valid one. */
typedef bool item_reader(const struct value_context *context, char *text, void *item);

struct list_form {
    item_reader *read;
    size_t item_size;
    const char *description;
};

static item_reader read_origin, read_listed_path;

/* `rest` is the list after the bad `item`, or NULL. A password that holds a comma or a space
 * continues in `rest`, so both are needed to hide it from the message. */
static const char *describe_bad_item(const struct value_context *context, struct list_form form,
                                     const char *item, const char *rest)
{
    struct excerpt shown = excerpt_of(
        rest && strchr(rest, '@') ? arena_printf(context->arena, "%s,%s", item, rest) : item);
    if (!shown.had_login)
        shown = excerpt_of(item);
    return arena_printf(context->arena, "\"%.80s\" is not %s%s", shown.text, form.description,
                        shown.had_login && form.read == read_origin
                            ? "; it may hold no login: for a [registry], put USER:PASSWORD in a "
                              "file and name that in login_file"
                            : "");
}

/* Returns the items and sets `count`. Sets `error` to NULL, or to what is wrong. */
static void *read_list(const struct value_context *context, char *text, struct list_form form,
                       size_t *count, const char **error)
{
    *count = 0;
    *error = NULL;
    if (means_none(context->type, text))
        return NULL;
    size_t capacity = strlen(text) / 2 + 1; /* each item but the last takes a separator too */
    char *items = arena_allocate(context->arena, capacity * form.item_size);
    const char *separators = form.read == read_listed_path ? "," : ", \t";
    for (char *word, *rest = text; !*error && (word = strsep(&rest, separators));) {
        word = text_unquote(word);
        if (!*word)
            continue;
        ASSERT(*count < capacity);
        void *item = items + (*count)++ * form.item_size;
        if (!form.read(context, arena_copy(context->arena, word), item))
            *error = describe_bad_item(context, form, word, rest);
    }
    return items;
}

#define DEFINE_LIST_READER(name, list_type, read_item, expected)                                   \
    const char *name(const struct value_context *context, char *text, void *value)                 \
    {                                                                                              \
        struct list_type *list = value;                                                            \
        const char *error;                                                                         \
        struct list_form form = {                                                                  \
            .read = (read_item), .item_size = sizeof *list->items, .description = (expected)};     \
        list->items = read_list(context, text, form, &list->count, &error);                        \
        return error;                                                                              \
    }

static bool parse_address(char *text, struct in6_addr *address)
{
    size_t length = strlen(text);
    if (length > 2 && text[0] == '[' && text[length - 1] == ']') {
        text[length - 1] = '\0';
        text++;
    }
    *address = (struct in6_addr){.s6_addr = {[10] = 0xff, 0xff}};
    const char *literal = strcasecmp(text, "localhost") == 0 ? "127.0.0.1" : text;
    return inet_pton(AF_INET, literal, address->s6_addr + MAPPED_PREFIX / 8) == 1 ||
           inet_pton(AF_INET6, literal, address) == 1;
}

static bool parse_port(const char *text, uint16_t *port)
{
    uint64_t number;
    if (!parse_count(text, &number) || number == 0 || number > UINT16_MAX)
        return false;
    *port = (uint16_t)number;
    return true;
}

static bool read_endpoint(const struct value_context *context, char *text, void *item)
{
    struct endpoint *endpoint = item;
    endpoint->text = arena_copy(context->arena, text);
    endpoint->port = context->type->default_port;
    if (endpoint->port && parse_address(arena_copy(context->arena, text), &endpoint->address))
        return true;
    char *colon = strrchr(text, ':');
    if (!colon) { /* a bare port means loopback, so that nothing is exposed by accident */
        endpoint->text = arena_printf(context->arena, "127.0.0.1:%s", text);
        return parse_port(text, &endpoint->port) &&
               parse_address((char[]){"127.0.0.1"}, &endpoint->address);
    }
    *colon = '\0';
    if (strchr(text, ':') && text[0] != '[')
        return false;
    bool any = text[0] == '\0' || strcmp(text, "*") == 0;
    return parse_port(colon + 1, &endpoint->port) &&
           parse_address(any ? (char[]){"0.0.0.0"} : text, &endpoint->address);
}

bool network_parse(char *text, struct network *network)
{
    char *address = strsep(&text, "/");
    uint64_t skipped = strchr(address, ':') ? 0 : MAPPED_PREFIX;
    uint64_t prefix = 128 - skipped;
    if (!parse_address(address, &network->address) ||
        (text && (!parse_count(text, &prefix) || prefix > 128 - skipped)))
        return false;
    network->prefix = (unsigned)(prefix + skipped);
    return true;
}

static bool read_network(const struct value_context *context, char *text, void *item)
{
    return strcasecmp(text, "all") == 0 || strcmp(text, "*") == 0 || network_parse(text, item);
}

static bool read_port_range(const struct value_context *context, char *text, void *item)
{
    struct port_range *range = item;
    *range = (struct port_range){.first = 1, .last = UINT16_MAX};
    if (strcasecmp(text, "all") == 0 || strcmp(text, "*") == 0)
        return true;
    const char *first = strsep(&text, "-");
    return parse_port(first, &range->first) && parse_port(text ? text : first, &range->last) &&
           range->first <= range->last;
}

static bool read_host(const struct value_context *context, char *text, void *item)
{
    if (text[0] == '.')
        text = arena_printf(context->arena, "*%s", text);
    *(const char **)item = text;
    if (strlen(text) > 1 && text[strlen(text) - 1] == '.')
        text[strlen(text) - 1] = '\0';
    struct span name = span_from(text);
    struct authority authority;
    span_skip(&name, SPAN("*."));
    return strcmp(text, "*") == 0 || (!authority_parse(name, &authority) && authority.port == 0);
}

static bool read_authority(const struct value_context *context, char *text, void *item)
{
    return !authority_parse(span_from(text), item);
}

static bool read_listed_name(const struct value_context *context, char *text, void *item)
{
    return !read_name(context, text, item);
}

static bool read_listed_path(const struct value_context *context, char *text, void *item)
{
    return !read_path(context, text, item) && *(const char **)item;
}

static bool read_list_entry(const struct value_context *context, char *text, void *item)
{
    *(const char **)item = text;
    return list_entry_is_valid(text);
}

static bool read_list_condition(const struct value_context *context, char *text, void *item)
{
    struct list_condition *condition = item;
    condition->is_negated = *text == '!';
    return !read_name(context, text + condition->is_negated, &condition->name);
}

static bool read_origin(const struct value_context *context, char *text, void *item)
{
    struct url *url = item;
    if (!strstr(text, "://"))
        text = arena_printf(context->arena, "http://%s", text);
    /* In http://user:12#34@host, the start of the login would pass for a host and a port. */
    if (strchr(strchrnul(text, '#'), '@') || url_parse(span_from(text), url) ||
        span_contains(url->path, '?'))
        return false;
    while (url->path.length > 0 && url->path.data[url->path.length - 1] == '/')
        url->path.length--;
    return true;
}

DEFINE_LIST_READER(read_endpoints, endpoints, read_endpoint,
                   "an address and port such as 127.0.0.1:3128 or [::1]:3128")
DEFINE_LIST_READER(read_networks, networks, read_network,
                   "an address or a network such as 192.168.1.0/24 or fd00::/8")
DEFINE_LIST_READER(read_ports, ports, read_port_range,
                   "a port or a range of ports such as 443 or 1024-65535")
DEFINE_LIST_READER(read_hosts, words, read_host,
                   "a host name without a port, such as example.org, *.example.org or *")
DEFINE_LIST_READER(read_authorities, authorities, read_authority,
                   "a host with an optional port, such as docker.io or registry.example.org:5000")
DEFINE_LIST_READER(read_origins, urls, read_origin, "a URL such as http://127.0.0.1:8000")
DEFINE_LIST_READER(read_names, words, read_listed_name,
                   "a name of up to 64 letters, digits, '-', '_' and '.'")
DEFINE_LIST_READER(read_paths, words, read_listed_path, "a path")
DEFINE_LIST_READER(read_list_entries, words, read_list_entry,
                   "a host such as example.org, or a domain such as .example.org")
DEFINE_LIST_READER(read_list_conditions, list_conditions, read_list_condition,
                   "the name of a [list], perhaps after a '!'")
