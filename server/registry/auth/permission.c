/* The decision that permission.h describes. */
#include "server/registry/auth/permission.h"

#include "shm/base/assertion.h"

/* Decides from the final answer: the one to the client's credentials, or the anonymous one if there
 * is no need to ask as the client. */
static enum action act_on(enum answer answer, const struct permission_inputs *inputs)
{
    bool was_public = inputs->visibility != VISIBILITY_PRIVATE;
    switch (answer) {
    case ANSWER_SAME_CONTENT:
        return ACTION_SERVE_CANDIDATE;
    case ANSWER_NEW_CONTENT:
        return ACTION_FETCH;
    case ANSWER_OUTAGE:
        return was_public || inputs->login == LOGIN_TRUSTED ? ACTION_SERVE_CANDIDATE
                                                            : ACTION_REFUSE;
    case ANSWER_REDIRECT_FAILED:
        /* The redirect may have been to a login page, so trust in a login does not count. */
        return was_public ? ACTION_SERVE_CANDIDATE : ACTION_REFUSE;
    case ANSWER_DENIED:
        return ACTION_REFUSE;
    case ANSWER_NOT_ASKED:
    case ANSWERS:
        break;
    }
    UNREACHABLE();
}

enum action permission_decide(const struct permission_inputs *inputs)
{
    bool has_login = inputs->login != LOGIN_ABSENT;
    bool public_content_will_do = !has_login || !inputs->may_differ_by_login;
    if (inputs->client != ANSWER_NOT_ASKED)
        return act_on(inputs->client, inputs);
    if (inputs->anonymous == ANSWER_NOT_ASKED) {
        if (inputs->visibility == VISIBILITY_PUBLIC && inputs->is_fresh)
            return public_content_will_do ? ACTION_SERVE_CANDIDATE : ACTION_ASK_AS_CLIENT;
        /* Asking without the login comes first, since only that can make a copy public. */
        return has_login && inputs->skips_anonymous_probe ? ACTION_ASK_AS_CLIENT
                                                          : ACTION_ASK_ANONYMOUSLY;
    }
    bool is_offered_anonymously =
        inputs->anonymous == ANSWER_SAME_CONTENT || inputs->anonymous == ANSWER_NEW_CONTENT;
    if (has_login && !(is_offered_anonymously && public_content_will_do))
        return ACTION_ASK_AS_CLIENT;
    return act_on(inputs->anonymous, inputs);
}
