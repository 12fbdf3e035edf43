/* What the columns of a table, or the keys of a JSON log, are for. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* Each has its id, its name in --columns, the words that may stand before a title, and the titles
 * that it is known by, the likeliest first. */
#define COLUMNS(X)                                                                                 \
    X(KEY, "key", "http request req url",                                                          \
      "key keys cachekey url requesturl requesturi clientrequesturi httprequestrequesturl requrl " \
      "urlfull fullurl urloriginal originalurl httptarget requesttarget request requestline "      \
      "requestpath uri csuri csuristem uristem uripath path objectid objid object file filename "  \
      "resource id")                                                                               \
    X(SIZE, "size", "http response resp res",                                                      \
      "size bytes objectsize objsize bodybytessent responsesize responsebytes bodybytes bodysize " \
      "httprequestresponsesize edgeresponsebytes downstreamcontentsize bytessent sentbytes "       \
      "byteswritten written bytesout scbytes contentlength rescontentlength sizebytes "            \
      "sizeinbytes sizekb sizemb length")                                                          \
    X(TIME, "time", "",                                                                            \
      "time timestamp ts msec timeiso8601 timelocal startutc starttime edgestarttimestamp "        \
      "datetime date")                                                                             \
    X(HOST, "host", "http request req url",                                                        \
      "xhostheader host httphost requesthost clientrequesthost cshost vhost servername authority " \
      "hostname domain site")                                                                      \
    X(QUERY, "query", "http request req url", "args querystring query uriquery csuriquery")        \
    X(METHOD, "method", "http request req",                                                        \
      "method requestmethod httpmethod reqmethod clientrequestmethod httprequestrequestmethod "    \
      "csmethod verb")                                                                             \
    X(STATUS, "status", "http response resp res",                                                  \
      "statuscode responsecode responsestatus status httpstatus scstatus downstreamstatus "        \
      "edgeresponsestatus httprequeststatus resstatuscode httpcode")                               \
    X(REASON, "reason", "", "reason")

enum column_id {
#define COLUMN_ID(id, name, qualifiers, titles) COLUMN_##id,
    COLUMNS(COLUMN_ID)
#undef COLUMN_ID
    COLUMN_IDS,
};

enum {
    TITLE_SIZE = 64
};

struct column {
    size_t number;          /* from 1; 0 if there is no such column */
    char title[TITLE_SIZE]; /* in JSON, "outer.inner" for a key within an object */
    size_t rank;            /* of that among the titles */
    bool is_chosen;         /* by the user, who may also say that there is none */
};

struct columns {
    struct column of[COLUMN_IDS];
};

/* Parses a list such as key=2,size=bytes,host=none. Returns false if the text is no such list. */
bool columns_choose(struct columns *columns, const char *list);

/* Takes the column at `number` for whatever its title says, unless another says it better. */
void columns_consider(struct columns *columns, const char *title, size_t number);

/* Is the key's title only "id", which may as well be a request's? */
bool columns_key_is_vague(const struct columns *columns);

/* How many bytes a size of 1 stands for, by its title. */
uint64_t columns_size_unit(const struct columns *columns);
/* The title of a chosen column that has not been found; or NULL. */
const char *columns_missing(const struct columns *columns);

/* As columns_choose() would read it. */
void columns_describe(const struct columns *columns, char *text, size_t size);
