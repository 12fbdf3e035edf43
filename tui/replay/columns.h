/* What the columns of a table, or the keys of a JSON log, are for. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/*     id, as --columns names it, and the titles that it is known by, the likeliest first */
#define COLUMNS(X)                                                                                 \
    X(KEY, "key",                                                                                  \
      "key keys cachekey url requesturl requesturi request requestpath uri csuri csuristem path "  \
      "objectid objid object file filename resource id")                                           \
    X(SIZE, "size",                                                                                \
      "size bytes objectsize objsize bodybytessent responsesize downstreamcontentsize bytessent "  \
      "scbytes contentlength sizebytes sizeinbytes sizekb sizemb length")                          \
    X(TIME, "time", "time timestamp ts msec timeiso8601 timelocal startutc datetime date")         \
    X(HOST, "host",                                                                                \
      "host httphost requesthost cshost vhost hostname servername authority domain site")          \
    X(QUERY, "query", "args querystring query csuriquery")                                         \
    X(METHOD, "method", "method requestmethod csmethod")                                           \
    X(STATUS, "status", "status statuscode scstatus downstreamstatus")                             \
    X(REASON, "reason", "reason")

enum column_id {
#define COLUMN_ID(id, name, titles) COLUMN_##id,
    COLUMNS(COLUMN_ID)
#undef COLUMN_ID
    COLUMN_IDS,
};

struct column {
    size_t number;  /* from 1; 0 if there is no such column */
    char title[64]; /* in JSON, "outer.inner" for a key within an object */
    size_t rank;    /* of that among the titles */
    bool is_chosen; /* by the user */
};

struct columns {
    struct column of[COLUMN_IDS];
};

/* Reads a list such as key=2,size=bytes. False if it is none. */
bool columns_choose(struct columns *columns, const char *list);

/* Takes the column at `number` for whatever its title says, unless another says it better. */
void columns_consider(struct columns *columns, const char *title, size_t number);

/* How many bytes a size of 1 stands for, by its title. */
uint64_t columns_size_unit(const struct columns *columns);
/* The title of a chosen column that has not been found; or NULL. */
const char *columns_missing(const struct columns *columns);

/* As columns_choose() would read it. */
void columns_describe(const struct columns *columns, char *text, size_t size);
