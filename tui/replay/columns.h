/* What the columns of a table, or the keys of a JSON log, are for. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*     id, as --columns names it, and the titles that it is known by, the likeliest first */
#define COLUMNS(X)                                                                                 \
    X(KEY, "key",                                                                                  \
      "key keys cachekey url requesturl requesturi clientrequesturi httprequestrequesturl requrl " \
      "request requestpath uri csuri csuristem uripath path objectid objid object file filename "  \
      "resource id")                                                                               \
    X(SIZE, "size",                                                                                \
      "size bytes objectsize objsize bodybytessent responsesize responsebytes "                    \
      "httprequestresponsesize edgeresponsebytes downstreamcontentsize bytessent sentbytes "       \
      "bytesout scbytes contentlength rescontentlength sizebytes sizeinbytes sizekb sizemb "       \
      "length")                                                                                    \
    X(TIME, "time",                                                                                \
      "time timestamp ts msec timeiso8601 timelocal startutc starttime edgestarttimestamp "        \
      "datetime date")                                                                             \
    X(HOST, "host",                                                                                \
      "xhostheader host httphost requesthost clientrequesthost cshost vhost servername authority " \
      "hostname domain site")                                                                      \
    X(QUERY, "query", "args querystring query uriquery csuriquery")                                \
    X(METHOD, "method",                                                                            \
      "method requestmethod httpmethod reqmethod clientrequestmethod httprequestrequestmethod "    \
      "csmethod")                                                                                  \
    X(STATUS, "status",                                                                            \
      "statuscode responsecode responsestatus status httpstatus scstatus downstreamstatus "        \
      "edgeresponsestatus httprequeststatus resstatuscode")                                        \
    X(REASON, "reason", "reason")

enum column_id {
#define COLUMN_ID(id, name, titles) COLUMN_##id,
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

/* How many bytes a size of 1 stands for, by its title. */
uint64_t columns_size_unit(const struct columns *columns);
/* The title of a chosen column that has not been found; or NULL. */
const char *columns_missing(const struct columns *columns);

/* As columns_choose() would read it. */
void columns_describe(const struct columns *columns, char *text, size_t size);
