/* A job is one command from the control socket, from its words to its answer. A command either sets
 * `answer` when it begins, or sets `step` and works a little at a time, so that the master can go
 * on supervising. */
#pragma once

#include <jansson.h>

#include "server/http/buffer.h"
#include "server/instance/accounts.h"

enum {
    JOB_WORDS_MAX = 4
};

struct job {
    enum rights rights; /* the rights of the client that sent the command */
    size_t word_count;
    const char *words[JOB_WORDS_MAX]; /* the command's name, and then its arguments */
    json_t *answer;                   /* setting this finishes the job */
    void (*step)(struct job *job);    /* called on each turn of the loop until there is an answer */
    bool is_waiting; /* `step` only polls for an event, so the loop may sleep between calls */
    void (*end)(struct job *job); /* if set, frees whatever `state` points to */
    void *state;                  /* the command's own data, from malloc(); freed with the job */
    struct buffer text; /* the URL or pattern that the command works on; freed with the job */
};

/* Finishes the job with the answer {"error": MESSAGE}. Logins in the message are hidden. */
__attribute__((format(printf, 2, 3))) void job_fail(struct job *job, const char *format, ...);

/* Frees what the job owns, whether or not it has finished. */
void job_end(struct job *job);

/* Returns any bytes as a JSON string that is safe to print. */
json_t *json_text(struct span text);

/* Writes into `job->text` the normal form of a URL that an operator typed; "http://" may be left
 * out. If it is no URL, fails the job and returns false. */
bool job_read_url(struct job *job, const char *typed);

/* Returns a hint for an operator whose URL in `job->text` has matched no object, or NULL if there
 * is none to give. */
json_t *job_url_hint(const struct job *job);
