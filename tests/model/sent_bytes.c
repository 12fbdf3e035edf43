#include "tests/model/sent_bytes.h"

#include <pthread.h>

#include "tests/support/text.h"

struct sent_bytes sent_bytes;

/* Each connection has a thread, whose end is noticed through this key. */
static pthread_key_t connection_key;

static _Thread_local struct last_reply {
    long long bytes;
    unsigned audits;
} last_reply;

static void on_connection_end(void *unused)
{
    if (last_reply.audits == sent_bytes.audits)
        sent_bytes.doubtful += last_reply.bytes;
}

static void make_key(void)
{
    require(pthread_key_create(&connection_key, on_connection_end) == 0, "a key");
}

void sent_bytes_begin_reply(void)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    pthread_once(&once, make_key);
    pthread_setspecific(connection_key, &last_reply);
    /* A further request shows that the previous reply was read to its end. */
    last_reply.bytes = 0;
}

void sent_bytes_add(size_t length)
{
    last_reply.bytes += (long long)length;
    last_reply.audits = sent_bytes.audits;
    sent_bytes.all += (long long)length;
}
