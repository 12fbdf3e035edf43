/* Makes an example from the first branch of a pattern, with each piece repeated as seldom as it may
 * be. */
#include "tui/squid/example.h"

#include <stdlib.h>
#include <string.h>

#include "tui/squid/regex.h"

enum {
    EXAMPLE_MAX = 200
};

static const char *example_of_branches(const char **at);

/* `class` is written from its start up to `end`. */
static const char *example_of_class(const char *class, const char *end)
{
    const char *written = scratch_printf("%.*s", (int)(end - class), class);
    for (const char *candidate = "q1./-:?_"; *candidate; candidate++)
        if (regex_finds(written, (char[]){*candidate, '\0'}))
            return scratch_printf("%c", *candidate);
    return scratch_printf("%c", class[1]);
}

static const char *end_of_class(const char *at)
{
    at += 1 + (at[1] == '^');
    do {
        const char *name_end = after_prefix(at, "[:") ? strstr(at + 2, ":]") : NULL;
        at = name_end ? name_end + 2 : at + 1;
    } while (*at != ']');
    return at + 1;
}

static const char *example_of_atom(const char **at)
{
    const char *start = (*at)++;
    const char *inner;
    switch (*start) {
    case '(':
        inner = example_of_branches(at);
        *at += **at == ')';
        return inner;
    case '[':
        *at = end_of_class(start);
        return example_of_class(start, *at);
    case '\\':
        ++*at;
        return strchr("bB<>", start[1])   ? ""
               : strchr("wWsS", start[1]) ? example_of_class(start, *at)
                                          : scratch_printf("%c", start[1]);
    case '^':
    case '$':
        return "";
    default: /* A dot is most often meant as itself. */
        return scratch_printf("%c", *start);
    }
}

static const char *example_of_piece(const char **at)
{
    const char *example = example_of_atom(at);
    for (; **at && strchr("*+?{", **at); ++*at) {
        unsigned long least = **at == '{' ? strtoul(*at + 1, NULL, 10) : **at == '+';
        struct strings copies = {0};
        while (copies.count < least && copies.count * strlen(example) < EXAMPLE_MAX)
            APPEND(&copies, example);
        example = strings_join(copies, "");
        *at = **at == '{' ? strchr(*at, '}') : *at;
    }
    return example;
}

/* Reads up to the end of the pattern or of the present group. */
static const char *example_of_branches(const char **at)
{
    struct strings pieces = {0};
    bool is_first = true;
    while (**at && **at != ')') {
        is_first &= **at != '|';
        if (**at == '|')
            ++*at;
        else if (is_first)
            APPEND(&pieces, example_of_piece(at));
        else
            example_of_piece(at);
    }
    return strings_join(pieces, "");
}

const char *regex_example(const char *posix)
{
    return scratch_printf("%.*s", EXAMPLE_MAX, example_of_branches(&posix));
}
