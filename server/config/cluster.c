/* Checks the cluster's settings against each other, and reads files that hold credentials. */
#include "server/config/cluster.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <strings.h>
#include <unistd.h>

#include "server/config/rules.h"
#include "server/config/settings.h"
#include "shm/segment/segment.h"
#include "shm/text/lines.h"
#include "shm/text/words.h"

enum {
    SECRET_MAX = 4096,
    NEIGHBOURS_MAX = 16,
};

static bool check_topic(struct config *config, const struct topic_config *topic)
{
    const struct section *section = &topic->section;
    if (strcasecmp(section->name, GENERAL_TOPIC) == 0)
        return config_fail(config, section->place,
                           "\"" GENERAL_TOPIC "\" is what no [topic] matches; choose another name");
    return topic->match ||
           config_fail(config, section->place,
                       "[topic %s] has no match; add one, as in match = \\.deb$", section->name);
}

static bool check_served_topic(struct config *config, const char *name)
{
    struct suggestion suggestion = {.typed = name};
    for (size_t i = 0; i <= config->topics.count; i++) {
        const char *candidate =
            i < config->topics.count ? config->topics.items[i]->section.name : GENERAL_TOPIC;
        if (strcasecmp(name, candidate) == 0)
            return true;
        suggestion_consider(&suggestion, candidate);
    }
    const char *place = place_of(&config->cluster.section, &config->cluster.topics);
    return suggestion.best
               ? config_fail(config, place, "there is no [topic %s]; did you mean \"%s\"?", name,
                             suggestion.best)
               : config_fail(config, place, "there is no [topic %s]; add one with a match", name);
}

static bool check_served_topics(struct config *config)
{
    const struct cluster_config *cluster = &config->cluster;
    size_t length = 0;
    for (size_t i = 0; i < cluster->topics.count; i++) {
        if (!check_served_topic(config, cluster->topics.items[i]))
            return false;
        length += strlen(cluster->topics.items[i]) + 1;
    }
    return length <= NODE_TEXT_SIZE ||
           config_fail(config, place_of(&cluster->section, &cluster->topics),
                       "a node's topics have at most %d characters in all", NODE_TEXT_SIZE - 1);
}

static bool name_node(struct config *config)
{
    struct cluster_config *cluster = &config->cluster;
    char host[HOST_LENGTH_MAX + 1] = "";
    if (strcasecmp(cluster->node, "auto") != 0)
        return true;
    gethostname(host, sizeof host - 1);
    cluster->node = strcmp(config->server.name, "default") == 0
                        ? arena_copy(&config->arena, host)
                        : arena_printf(&config->arena, "%s.%s", config->server.name, host);
    return instance_name_is_valid(cluster->node) ||
           config_fail(config, cluster->section.place,
                       "\"%s\" will not do as a name; set [cluster] node", cluster->node);
}

static bool check_addresses(struct config *config)
{
    const struct cluster_config *cluster = &config->cluster;
    struct authority authority;
    if (cluster->listen.count == 0)
        return config_fail(config, place_of(&cluster->section, &cluster->listen),
                           "a node needs an address for its peers, such as 10.0.0.1:3129");
    if (cluster->advertise && (authority_parse(span_from(cluster->advertise), &authority) ||
                               authority.port == 0 || strlen(cluster->advertise) >= NODE_TEXT_SIZE))
        return config_fail(config, place_of(&cluster->section, &cluster->advertise),
                           "advertise takes a host and a port, such as gateway1.example:3129");
    return true;
}

bool cluster_check(struct config *config)
{
    const struct cluster_config *cluster = &config->cluster;
    for (size_t i = 0; i < config->topics.count; i++)
        if (!check_topic(config, config->topics.items[i]))
            return false;
    if (!config_is_clustered(config))
        return true;
    if (!cluster->secret_file)
        return config_fail(config, place_of(&cluster->section, &cluster->secret_file),
                           "a cluster needs a secret_file");
    if (cluster->neighbours.count > NEIGHBOURS_MAX)
        return config_fail(config, place_of(&cluster->section, &cluster->neighbours),
                           "a region has at most %d neighbours", NEIGHBOURS_MAX);
    return name_node(config) && check_addresses(config) && check_served_topics(config);
}

const char *topic_of(const struct config *config, struct span key)
{
    for (size_t i = 0; i < config->topics.count; i++)
        if (pattern_finds(config->topics.items[i]->match, key, false))
            return config->topics.items[i]->section.name;
    return GENERAL_TOPIC;
}

static struct span trim_bom_and_space(struct span text)
{
    span_skip(&text, SPAN("\xef\xbb\xbf"));
    while (text.length > 0 && is_blank_or_newline(text.data[0]))
        text = span_after(text, 1);
    while (text.length > 0 && is_blank_or_newline(text.data[text.length - 1]))
        text.length--;
    return text;
}

struct span secret_read(struct config *config, const struct section *section,
                        const char *const *path)
{
    char *bytes = arena_allocate(&config->arena, SECRET_MAX + 2);
    FILE *file = fopen(*path, "rbe");
    size_t length = file ? fread(bytes, 1, SECRET_MAX + 1, file) : 0;
    const char *error = !file || ferror(file) ? strerror(errno) : NULL;
    if (file)
        fclose(file);
    struct span secret = trim_bom_and_space((struct span){bytes, length});
    bytes[(size_t)(secret.data - bytes) + secret.length] = '\0';
    if (!error && (secret.length == 0 || length > SECRET_MAX))
        error = secret.length == 0 ? "it is empty" : "it is longer than 4 KiB";
    if (!error)
        return secret;
    config_fail(
        config, place_of(section, path),
        "cannot use %s: %s; make one with \"openssl rand -hex 32\", and give every node the same",
        *path, error);
    return (struct span){0};
}

/* Adds the lines of the file to `text`. Returns NULL, or why the file cannot be used. */
static const char *read_login_lines(int fd, struct buffer *text)
{
    struct lines lines;
    lines_open(&lines, fd);
    while (lines_next(&lines)) {
        if (strlen(lines.line) != lines.length)
            lines.error = "it is not text: it holds a NUL byte";
        else if (text->length + lines.length > SECRET_MAX)
            lines.error = "it is longer than 4 KiB";
        else
            buffer_printf(text, "%s\n", lines.line);
    }
    const char *error = lines.error;
    lines_close(&lines);
    return error;
}

struct span login_read(struct config *config, const struct section *section,
                       const char *const *path)
{
    struct buffer text = {0};
    int fd = open(*path, O_RDONLY | O_CLOEXEC);
    const char *error = fd < 0 ? strerror(errno) : read_login_lines(fd, &text);
    if (fd >= 0)
        close(fd);
    struct span trimmed = trim_bom_and_space(text.length ? buffer_span(&text) : SPAN(""));
    const char *login = text_trim(arena_printf(&config->arena, "%.*s", SPAN_ARGS(trimmed)));
    buffer_free(&text);
    if (!error && *login)
        return span_from(login);
    /* A value with a colon that names no file is probably the login itself. */
    if (fd < 0 && strchr(text_of(section, path), ':'))
        config_fail(config, place_of(section, path),
                    "cannot use that file: %s; put the login in a file, and give its path here",
                    error);
    else
        config_fail(config, place_of(section, path), "cannot use %s: %s", *path,
                    error ? error : "it is empty");
    return (struct span){0};
}
