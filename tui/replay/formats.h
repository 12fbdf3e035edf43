/* Reading one line of a trace or an access log. */
#pragma once

#include <jansson.h>
#include <stdint.h>

#include "tui/replay/columns.h"

enum trace_format {
    FORMAT_SQUID,
    FORMAT_COMMON, /* and Combined, with or without a virtual host in front */
    FORMAT_JSON,
    FORMAT_TABLE,
    FORMAT_SEPARATED, /* KEY,SIZE or KEY;SIZE, where the key may hold either */
    FORMAT_PLAIN,     /* KEY [SIZE] */
    FORMATS,
};

/* How the lines of one file are read. */
struct form {
    enum trace_format format;
    char separator; /* of a table; a space stands for any run of blanks */
    struct columns columns;
    uint64_t size_unit; /* in bytes; 0 counts as 1 */
};

enum line_kind {
    LINE_REQUEST,
    LINE_UNSTORABLE, /* a request that no cache could answer */
    LINE_UNREADABLE,
};

#define SIZE_ABSENT UINT64_MAX

struct traced {
    uint64_t key_hash;
    uint64_t host_hash; /* 0 unless the host stands apart from the key */
    uint64_t size;      /* or SIZE_ABSENT */
    int64_t time_ms;    /* 0 if the line has none */
    bool query_is_cut, lacks_host;
    bool host_is_address;
    uint8_t host_column; /* where a Common log's line has been found to have it; or 0 */
};

const char *format_name(enum trace_format format);

/* `line` is trimmed and not empty. It is changed. */
enum line_kind form_read(const struct form *form, char *line, struct traced *traced);

/* The JSON object in `line`, after any prefix such as syslog's; or NULL. */
json_t *record_parse(const char *line);

typedef void field_visitor(void *context, const char *title, const char *value);

/* Visits each string and number of a record, which may be NULL. The title of a nested one is
 * "outer.inner". */
void record_visit(json_t *record, field_visitor *visit, void *context);

enum {
    CELLS_MAX = 128
};

/* Cuts a row of a table up, and returns how many cells it has. */
size_t row_split(char *line, char separator, char *cells[static CELLS_MAX]);
