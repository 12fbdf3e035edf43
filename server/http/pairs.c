/* Looks up a name in a list of name=value pairs. */
#include "server/http/pairs.h"

struct span pairs_value(struct span list, const char *name)
{
    while (list.length > 0) {
        struct span member = span_trim(span_cut(&list, ','));
        if (span_equals(span_cut(&member, '='), span_from(name)))
            return member;
    }
    return SPAN("");
}

uint64_t pairs_number(struct span list, const char *name)
{
    struct span value = pairs_value(list, name);
    return span_cut_number(&value, ',');
}

unsigned pairs_choice(struct span list, const char *name, const char *const *choices,
                      unsigned count)
{
    unsigned choice = 0;
    while (choice < count && !span_equals(pairs_value(list, name), span_from(choices[choice])))
        choice++;
    return choice;
}
