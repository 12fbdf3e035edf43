#include <stdlib.h>
#include <strings.h>

#include "shm/text/logins.h"
#include "shm/text/units.h"
#include "tui/commands/commands.h"
#include "tui/remote.h"

static bool means_all(const char *word)
{
    return strcasecmp(word, "all") == 0 || strcasecmp(word, "everything") == 0 ||
           (strchr(word, '*') && word[strspn(word, "*./:")] == '\0');
}

static const char *after_scheme(const char *url)
{
    return strstr(url, "://") ? strstr(url, "://") + 3 : url;
}

static int refuse_pattern(enum option_id kind, const char *pattern)
{
    int stem = (int)strcspn(pattern, "*");
    const char *authority = after_scheme(pattern);
    if (kind != OPTION_HOST && kind != OPTION_TAG && !excerpt_of(pattern).had_login &&
        authority + strcspn(authority, "/") < pattern + stem)
        return misuse(
            "purge takes no wildcards, and has purged nothing; for all that begins so, use: "
            "cachectl purge --prefix '%.*s'",
            stem - (pattern[stem - 1] == '.'), pattern);
    return misuse(
        "purge takes no wildcards, and has purged nothing; use --prefix URL, --host NAME, "
        "--tag TAG or --all, or pass it the URLs that \"cachectl stack\" lists");
}

static void hint_at_more(const char *url)
{
    const char *authority = after_scheme(url);
    size_t length = strcspn(authority, "/");
    if (authority[length] == '\0' || authority[length + 1] == '\0')
        fail("that names one page; for all of the host, use: cachectl purge --host %.*s",
             (int)length, authority);
    else if (url[strlen(url) - 1] == '/')
        fail("that names one page; for all beneath it, use: cachectl purge --prefix '%s'", url);
    else if (authority == url)
        fail("that was taken for http://%s; an HTTPS URL needs its https://", url);
}

static int report(json_t *answer, const struct arguments *arguments)
{
    if (arguments->given & WITH(JSON))
        return json_print(answer);
    uint64_t purged = json_count_at(answer, "purged");
    printf("purged %s%s\n", format_counted(purged, "object").text,
           json_is_true(json_object_get(answer, "passed_on"))
               ? " here; the other nodes are being told"
               : "");
    fflush(stdout);
    if (*json_text_at(answer, "hint"))
        fail("%s", json_text_at(answer, "hint"));
    else if (purged == 0 && arguments->word_count > 1)
        hint_at_more(arguments->words[1]);
    json_decref(answer);
    return EXIT_SUCCESS;
}

int run_purge(struct instance *instance, const struct arguments *arguments)
{
    enum option_id kind = OPTION_IDS;
    const char *target = arguments->words[1];
    size_t targets = arguments->word_count - 1;
    for (enum option_id id = OPTION_PREFIX; id <= OPTION_ALL; id++) {
        if (arguments->values[id]) {
            kind = id;
            target = arguments->values[id];
            targets++;
        }
    }
    if (targets != 1)
        return misuse("purge takes one of: a URL, --prefix, --host, --tag, --registry, --all");
    if (kind == OPTION_IDS && means_all(target))
        return misuse("\"%s\" is not a URL; to empty the cache, use: cachectl purge --all", target);
    struct excerpt shown = excerpt_of(target);
    if (kind == OPTION_HOST && strchr(target, '/'))
        return misuse("--host takes no URL; for all of that host, use: cachectl purge --host %.*s",
                      (int)strcspn(after_scheme(shown.text), "/"), after_scheme(shown.text));
    json_t *answer = remote_ask(
        instance,
        (const char *[]){"purge", kind == OPTION_IDS ? "url" : option_name(kind), target, NULL}, 0);
    /* A URL may well hold a star, so one is taken for a wildcard only if it has found nothing. */
    if (strchr(target, '*') && json_count_at(answer, "purged") == 0 &&
        (answer || strstr(instance->problem, " is not a "))) {
        json_decref(answer);
        return refuse_pattern(kind, target);
    }
    return answer ? report(answer, arguments) : fail("%s", instance->problem);
}
