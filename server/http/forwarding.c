/* Recognises forwarding fields by the names that proxies, CDNs and web frameworks use. */
#include "server/http/forwarding.h"

#include "shm/base/array.h"

enum {
    NAME_LETTERS_MAX = 64 /* more than any listed name has */
};

#define NAME(letters)                                                                              \
    {                                                                                              \
        letters, sizeof(letters) - 1                                                               \
    }

/* Each table has names in lower case, without punctuation and without a leading "X-". */
static const struct span whole_names[] = {
    /* The client's address. */
    NAME("ip"), NAME("cip"), NAME("userip"), NAME("sourceip"), NAME("originalip"),
    NAME("originatingip"), NAME("originalfor"), NAME("cfpseudoipv4"), NAME("appengineuserip"),
    NAME("azuresocketip"), NAME("proxyuserip"), NAME("remotehost"),
    /* The host and port. */
    NAME("host"), NAME("httphost"), NAME("httphostoverride"), NAME("hostoverride"),
    NAME("realhost"), NAME("proxyhost"), NAME("servername"), NAME("serverport"), NAME("realport"),
    NAME("remoteport"), NAME("clientport"), NAME("originalport"), NAME("fastlyorighost"),
    /* The scheme. */
    NAME("scheme"), NAME("urlscheme"), NAME("realscheme"), NAME("proto"), NAME("realproto"),
    NAME("https"), NAME("ssl"), NAME("frontendhttps"), NAME("cfvisitor"), NAME("fastlyssl"),
    NAME("originalproto"), NAME("originalscheme"),
    /* The path. */
    NAME("rewriteurl"), NAME("overrideurl"), NAME("requesturi"), NAME("scriptname"),
    NAME("pathinfo"), NAME("replacedpath"), NAME("ingresspath"), NAME("originalprefix")};

static const struct span beginnings[] = {NAME("forward"),
                                         NAME("originalforwarded"),
                                         NAME("cloudfrontviewer"),
                                         NAME("envoy"),
                                         NAME("appgw"),
                                         NAME("arrssl")};

/* Many vendors put their own name before one of these. */
static const struct span endings[] = {
    NAME("clientip"),      NAME("realip"),         NAME("remoteip"),       NAME("remoteaddr"),
    NAME("remoteaddress"), NAME("connectingip"),   NAME("connectingipv6"), NAME("forwardedfor"),
    NAME("forwardedhost"), NAME("forwardedproto"), NAME("originalhost"),   NAME("originalurl"),
    NAME("originaluri"),   NAME("originalpath"),   NAME("unencodedurl")};

/* Returns the letters and digits of `name` in the form of the tables, as many as fit. */
static struct span letters_of(struct span name, char space[static NAME_LETTERS_MAX])
{
    size_t count = 0;
    for (size_t i = 0; i < name.length && count < NAME_LETTERS_MAX; i++) {
        char c = ascii_lower(name.data[i]);
        if (((c >= 'a' && c <= 'z') || is_digit(c)) && (c != 'x' || i > 0))
            space[count++] = c;
    }
    return (struct span){space, count};
}

static bool ends_with(struct span span, struct span end)
{
    return span.length >= end.length &&
           span_equals(span_after(span, span.length - end.length), end);
}

static bool is_listed(struct span letters)
{
    for (size_t i = 0; i < ARRAY_CAPACITY(whole_names); i++)
        if (span_equals(letters, whole_names[i]))
            return true;
    for (size_t i = 0; i < ARRAY_CAPACITY(beginnings); i++)
        if (span_starts_with(letters, beginnings[i]))
            return true;
    for (size_t i = 0; i < ARRAY_CAPACITY(endings); i++)
        if (ends_with(letters, endings[i]))
            return true;
    return false;
}

bool field_is_forwarding(const struct field *field)
{
    if (field->id != FIELD_OTHER)
        return field_is_in(field, HAS(FORWARDED) | HAS(X_FORWARDED_FOR) | HAS(X_FORWARDED_PROTO));
    /* Every hit at a site comes here, so most of a browser's fields are spared the search. */
    struct span name = field->name;
    if (span_skip(&name, SPAN("Accept")) || span_skip(&name, SPAN("Sec-")))
        return false;
    char space[NAME_LETTERS_MAX];
    return is_listed(letters_of(field->name, space));
}

bool forwarded_has_parameter(struct span value, struct span name)
{
    for (struct span rest = value; rest.length > 0; rest = span_after(rest, 1)) {
        struct span after = rest;
        if (span_skip(&after, name) && span_starts_with(span_trim(after), SPAN("=")))
            return true;
    }
    return false;
}
