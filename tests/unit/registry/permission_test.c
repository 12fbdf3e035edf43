/* The whole table of who may have what, and what it promises. */
#include "server/registry/auth/permission.h"
#include "tests/support/testing.h"

/*
 * A row is for the facts that match its seven columns, and the first such row counts. A column
 * lists the values that it matches, or is "*" for all:
 *
 *   visibility      - private   u unconfirmed   P public
 *   fresh           n, y
 *   login           - absent    u untrusted     T trusted
 *   may differ      n, y
 *   known private   n, y
 *   anonymous       - not asked   S same content   C other content   D denied
 *   client          N led nowhere   O outage
 */
static const struct {
    const char *columns;
    enum action action;
} table[] = {
    /* The answer to the client's own credentials is final. */
    {"*  * *  * * *   S", ACTION_SERVE_CANDIDATE},
    {"*  * *  * * *   C", ACTION_FETCH},
    {"uP * *  * * *   NO", ACTION_SERVE_CANDIDATE},
    {"-  * T  * * *   O", ACTION_SERVE_CANDIDATE},
    {"*  * *  * * *   DNO", ACTION_REFUSE},
    /* Nobody has been asked. */
    {"P  y -  * * -   -", ACTION_SERVE_CANDIDATE},
    {"P  y uT n * -   -", ACTION_SERVE_CANDIDATE},
    {"P  y uT y * -   -", ACTION_ASK_AS_CLIENT},
    {"*  * uT * y -   -", ACTION_ASK_AS_CLIENT},
    {"*  * *  * * -   -", ACTION_ASK_ANONYMOUSLY},
    /* The anonymous answer does for a login only if that is content which is the same for all. */
    {"*  * uT y * *   -", ACTION_ASK_AS_CLIENT},
    {"*  * uT n * DNO -", ACTION_ASK_AS_CLIENT},
    {"*  * *  * * S   -", ACTION_SERVE_CANDIDATE},
    {"*  * *  * * C   -", ACTION_FETCH},
    {"uP * -  * * NO  -", ACTION_SERVE_CANDIDATE},
    {"*  * -  * * DNO -", ACTION_REFUSE},
};

enum {
    CASES = VISIBILITIES * 2 * LOGINS * 2 * 2 * ANSWERS * ANSWERS
};

static unsigned take_digit(unsigned *number, unsigned base)
{
    unsigned digit = *number % base;
    *number /= base;
    return digit;
}

static struct permission_inputs facts_numbered(unsigned number)
{
    struct permission_inputs inputs = {.visibility = take_digit(&number, VISIBILITIES)};
    inputs.is_fresh = take_digit(&number, 2);
    inputs.login = take_digit(&number, LOGINS);
    inputs.may_differ_by_login = take_digit(&number, 2);
    inputs.skips_anonymous_probe = take_digit(&number, 2);
    inputs.anonymous = take_digit(&number, ANSWERS);
    inputs.client = take_digit(&number, ANSWERS);
    return inputs;
}

/* One letter for each column. */
static const char *letters_of(const struct permission_inputs *inputs)
{
    return text("%c%c%c%c%c%c%c", "-uP"[inputs->visibility], "ny"[inputs->is_fresh],
                "-uT"[inputs->login], "ny"[inputs->may_differ_by_login],
                "ny"[inputs->skips_anonymous_probe], "-SCDNO"[inputs->anonymous],
                "-SCDNO"[inputs->client]);
}

static bool row_matches(const char *columns, const char *letters)
{
    for (; *letters; letters++) {
        size_t length = strcspn(columns, " ");
        if (*columns != '*' && !memchr(columns, *letters, length))
            return false;
        columns += length + strspn(columns + length, " ");
    }
    return true;
}

static void every_case_has_the_action_of_its_row(void **state)
{
    bool was_used[COUNT_OF(table)] = {0};
    for (unsigned number = 0; number < CASES; number++) {
        struct permission_inputs inputs = facts_numbered(number);
        const char *letters = letters_of(&inputs);
        size_t row = 0;
        while (row < COUNT_OF(table) - 1 && !row_matches(table[row].columns, letters))
            row++;
        assert_row(row_matches(table[row].columns, letters), letters);
        assert_row(permission_decide(&inputs) == table[row].action, letters);
        was_used[row] = true;
    }
    for (size_t row = 0; row < COUNT_OF(table); row++)
        assert_row(was_used[row], table[row].columns);
}

static void a_private_copy_needs_the_upstreams_word_or_a_trusted_login_in_an_outage(void **state)
{
    for (unsigned number = 0; number < CASES; number++) {
        struct permission_inputs inputs = facts_numbered(number);
        enum answer last = inputs.client ? inputs.client : inputs.anonymous;
        if (inputs.visibility == VISIBILITY_PRIVATE &&
            permission_decide(&inputs) == ACTION_SERVE_CANDIDATE)
            assert_row(last == ANSWER_SAME_CONTENT ||
                           (inputs.client == ANSWER_OUTAGE && inputs.login == LOGIN_TRUSTED),
                       letters_of(&inputs));
    }
}

static void no_question_is_asked_twice_nor_with_a_login_that_is_absent(void **state)
{
    for (unsigned number = 0; number < CASES; number++) {
        struct permission_inputs inputs = facts_numbered(number);
        enum action action = permission_decide(&inputs);
        if (action == ACTION_ASK_ANONYMOUSLY)
            assert_row(!inputs.anonymous && !inputs.client, letters_of(&inputs));
        if (action == ACTION_ASK_AS_CLIENT)
            assert_row(!inputs.client && inputs.login != LOGIN_ABSENT, letters_of(&inputs));
    }
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(every_case_has_the_action_of_its_row),
        cmocka_unit_test(a_private_copy_needs_the_upstreams_word_or_a_trusted_login_in_an_outage),
        cmocka_unit_test(no_question_is_asked_twice_nor_with_a_login_that_is_absent),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
