/* Describes settings as JSON, and changes the live ones in the configuration in force. */
#include "server/control/settings.h"

#include <stdlib.h>
#include <strings.h>

#include "server/config/settings.h"
#include "server/instance/state.h"
#include "server/io/report.h"
#include "shm/base/assertion.h"
#include "shm/text/units.h"
#include "shm/text/words.h"

#define FOR_EACH_KEY(each)                                                                         \
    for (each.section = master.config->sections; each.section; each.section = each.section->next)  \
        for (each.setting = each.section->kind->settings; each.setting->key; each.setting++)

/* Returns the value with any user name and password masked, since clients that may only watch can
 * read settings too. */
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
    static const char *const changes[] = {
        [CHANGE_LIVE] = "live", [CHANGE_RELOAD] = "reload", [CHANGE_RESTART] = "restart"};
    const struct section *section = key.section;
    const struct setting *setting = key.setting;
    const char *loaded = key_written(key)->loaded;
    json_t *choices = json_array();
    for (const char *const *choice = setting->type.choices; choice && *choice; choice++)
        json_array_append_new(choices, json_string(*choice));
    struct buffer path = {0};
    buffer_printf(&path, "%s%s%s.%s", section->kind->name, *section->name ? "." : "", section->name,
                  setting->key);
    json_t *description = json_pack(
        "{so so ss ss ss so sb so*}", "key", json_text(buffer_span(&path)), "value",
        setting->type.is_secret ? shown_value(key_text(key)) : json_text(span_from(key_text(key))),
        "default", setting->default_text, "change", changes[setting->change], "help", setting->help,
        "choices", choices, "set_live", loaded != NULL, "in_file",
        loaded ? json_text(span_from(loaded)) : NULL);
    buffer_free(&path);
    return description;
}

static void answer_with(struct job *job, struct key key)
{
    job->answer = json_pack("{s[o]}", "settings", describe(key));
}

/* Fails the job with the error that a key_ function left in the configuration, and clears that
 * error, since the configuration stays in force. */
static void fail_with_config_error(struct job *job)
{
    job_fail(job, "%s", master.config->error);
    master.config->error = NULL;
}

void command_get(struct job *job)
{
    struct key key;
    if (job->word_count == 1) {
        json_t *all = json_array();
        FOR_EACH_KEY (key)
            json_array_append_new(all, describe(key));
        job->answer =
            json_pack("{so sb}", "settings", all, "may_change", job->rights == RIGHTS_ADMIN);
    } else if (key_find_path(master.config, job->words[1], NULL, false, &key)) {
        answer_with(job, key);
    } else {
        fail_with_config_error(job);
    }
}

/* Records `loaded` as the value that a reload would bring back, unless the setting has that value
 * now. */
static void record_loaded(struct key key, const char *loaded)
{
    key_written(key)->loaded = strcasecmp(loaded, key_text(key)) == 0 ? NULL : loaded;
}

/* Sets a live setting to the value that the operator typed. A share may be typed without its "%".
 * On failure the configuration's `error` says why. */
static bool assign_live(struct key key, const char *typed)
{
    ASSERT(key.setting->change == CHANGE_LIVE);
    struct config *config = master.config;
    struct written_value before = *key_written(key);
    const char *loaded = before.loaded ? before.loaded : key_text(key);
    char *text = text_unquote(arena_copy(&config->arena, typed));
    uint64_t percent;
    if (key.setting->type.read == read_share && parse_count(text, &percent))
        text = arena_printf(&config->arena, "%s%%", text);
    if (!key_assign(config, key, text, NULL))
        return false;
    key_written(key)->place = "cachectl set";
    key_written(key)->is_override = before.is_override;
    record_loaded(key, loaded);
    return true;
}

void command_set(struct job *job)
{
    struct key key;
    bool found = key_find_path(master.config, job->words[1], NULL, false, &key);
    if (found && key.setting->change != CHANGE_LIVE) {
        job_fail(job, "%s cannot change on a running server; edit the file, and %s", job->words[1],
                 key.setting->change == CHANGE_RELOAD ? "run \"cachectl reload\"" : "restart");
    } else if (!found || !assign_live(key, job->words[2])) {
        fail_with_config_error(job);
    } else {
        master_publish_settings();
        report("%s.%s is now %s", key.section->kind->name, key.setting->key, key_text(key));
        answer_with(job, key);
    }
}

void command_unsaved(struct job *job)
{
    struct key key;
    json_t *unsaved = json_array();
    FOR_EACH_KEY (key)
        if (key_written(key)->loaded)
            json_array_append_new(
                unsaved, json_pack("{ss ss so sb}", "section", key.section->kind->name, "key",
                                   key.setting->key, "value", json_text(span_from(key_text(key))),
                                   "is_override", key_written(key)->is_override));
    char *path = master.config->path ? realpath(master.config->path, NULL) : NULL;
    const char *shown = path ? path : master.config->path;
    job->answer =
        json_pack("{so so*}", "settings", unsaved, "path", shown ? json_string(shown) : NULL);
    free(path);
}

void command_saved(struct job *job)
{
    struct key key;
    if (!key_find_path(master.config, job->words[1], NULL, false, &key)) {
        fail_with_config_error(job);
        return;
    }
    if (key_written(key)->loaded && !key_written(key)->is_override)
        record_loaded(key, arena_copy(&master.config->arena, job->words[2]));
    answer_with(job, key);
}
