#include "server/master/tuning.h"

#include "server/config/settings.h"
#include "server/io/report.h"
#include "server/master/state.h"
#include "shm/text/words.h"

static const char set_live[] = "cachectl set";

/* A URL's user name and password are not for those who may only watch settings. */
static json_t *shown_value(const char *text)
{
    const char *at = strrchr(text, '@');
    const char *scheme = strstr(text, "://");
    if (!at)
        return json_text(span_from(text));
    struct buffer masked = {0};
    buffer_add(&masked,
               (struct span){text, scheme && scheme < at ? (size_t)(scheme - text) + 3 : 0});
    buffer_printf(&masked, "***%s", at);
    json_t *value = json_text(buffer_span(&masked));
    buffer_free(&masked);
    return value;
}

static json_t *describe(struct key key)
{
    static const char *const changes[] = {"live", "reload", "restart"};
    const struct section *section = key.section;
    const struct setting *setting = key.setting;
    json_t *choices = json_array();
    for (const char *const *choice = setting->type.choices; choice && *choice; choice++)
        json_array_append_new(choices, json_string(*choice));
    struct buffer path = {0};
    buffer_printf(&path, "%s%s%s.%s", section->kind->name, *section->name ? "." : "", section->name,
                  setting->key);
    json_t *description = json_pack(
        "{so so ss ss ss so sb}", "key", json_text(buffer_span(&path)), "value",
        setting->type.is_secret ? shown_value(key_text(key)) : json_text(span_from(key_text(key))),
        "default", setting->fallback, "change", changes[setting->change], "help", setting->help,
        "choices", choices, "set_live", key_written(key)->place == set_live);
    buffer_free(&path);
    return description;
}

static void answer_with(struct job *job, struct key key)
{
    job->answer = json_pack("{s[o]}", "settings", describe(key));
}

static void fail_as_config(struct job *job)
{
    job_fail(job, "%s", master.config->error);
    master.config->error = NULL;
}

void command_get(struct job *job)
{
    struct key key;
    if (job->word_count == 1) {
        json_t *all = json_array();
        for (key.section = master.config->sections; key.section; key.section = key.section->next)
            for (key.setting = key.section->kind->settings; key.setting->key; key.setting++)
                json_array_append_new(all, describe(key));
        job->answer = json_pack("{so}", "settings", all);
    } else if (key_find_path(master.config, job->words[1], NULL, false, &key)) {
        answer_with(job, key);
    } else {
        fail_as_config(job);
    }
}

void command_set(struct job *job)
{
    struct config *config = master.config;
    struct key key;
    bool found = key_find_path(config, job->words[1], NULL, false, &key);
    if (found && key.setting->change != CHANGE_LIVE) {
        job_fail(job, "%s cannot change on a running server; edit the file, and %s", job->words[1],
                 key.setting->change == CHANGE_RELOAD ? "run \"cachectl reload\"" : "restart");
    } else if (!found ||
               !key_assign(config, key, text_unquote(arena_copy(&config->arena, job->words[2])),
                           NULL)) {
        fail_as_config(job);
    } else {
        key_written(key)->place = set_live;
        master_publish_settings();
        report("%s.%s is now %s", key.section->kind->name, key.setting->key, key_text(key));
        answer_with(job, key);
    }
}
