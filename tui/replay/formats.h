/* Reading one line of a trace or an access log. */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum trace_format {
    FORMAT_SQUID,
    FORMAT_COMMON, /* and Combined */
    FORMAT_JSON,
    FORMAT_SEPARATED, /* KEY,SIZE or KEY;SIZE */
    FORMAT_PLAIN,     /* KEY [SIZE] */
    FORMATS,
};

enum line_kind {
    LINE_REQUEST,
    LINE_UNSTORABLE, /* a request that no cache could answer */
    LINE_UNREADABLE,
};

#define SIZE_ABSENT UINT64_MAX

struct traced {
    uint64_t key_hash;
    uint64_t size;   /* or SIZE_ABSENT */
    int64_t time_ms; /* 0 if the line has none */
};

const char *format_name(enum trace_format format);

/* `line` is trimmed and not empty. It is changed. */
enum line_kind format_read(enum trace_format format, char *line, struct traced *traced);

/* Is it a row of column titles? */
bool format_is_title_row(enum trace_format format, const char *line);
