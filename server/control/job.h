/* One command from the control socket. A long one works in steps, so the master stays alert. */
#pragma once

#include <jansson.h>

#include "server/http/buffer.h"
#include "server/instance/accounts.h"

enum {
    JOB_WORDS_MAX = 4
};

struct job {
    enum rights rights; /* of its caller */
    size_t word_count;
    const char *words[JOB_WORDS_MAX]; /* the first names the command */
    json_t *answer;                   /* set when it is done */
    void (*step)(struct job *job);    /* called until then */
    bool is_waiting;                  /* its steps only look whether something has happened */
    void (*end)(struct job *job);     /* may be set, to free what `state` points to */
    void *state;                      /* freed with the job */
    struct buffer text;               /* likewise */
};

__attribute__((format(printf, 2, 3))) void job_fail(struct job *job, const char *format, ...);
void job_end(struct job *job);

/* Any bytes as a JSON string that is safe to print. */
json_t *json_text(struct span text);

/* Writes into `job->text` the key of a URL that an operator typed. On failure the job has failed.
 */
bool job_read_url(struct job *job, const char *typed);

/* What to tell an operator whose URL in `job->text` has found nothing, or NULL. */
json_t *job_url_hint(const struct job *job);
