/* The functions on spans that are not inline. */
#include "server/http/span.h"

static bool is_token_char(unsigned char c)
{
    /* Each ASCII code has its own character if a token may hold it, or else a space. */
    static const char allowed[256] = "                                "
                                     " ! #$%&'  *+ -. 0123456789      "
                                     " ABCDEFGHIJKLMNOPQRSTUVWXYZ   ^_"
                                     "`abcdefghijklmnopqrstuvwxyz | ~ ";
    return allowed[c] > ' ';
}

size_t span_token_length(struct span span)
{
    size_t length = 0;
    while (length < span.length && is_token_char((unsigned char)span.data[length]))
        length++;
    return length;
}

bool span_to_number(struct span span, uint64_t *number)
{
    uint64_t value = 0;
    for (size_t i = 0; i < span.length; i++) {
        if (!is_digit(span.data[i]))
            return false;
        if (__builtin_mul_overflow(value, 10, &value) ||
            __builtin_add_overflow(value, span.data[i] - '0', &value))
            value = UINT64_MAX;
    }
    *number = value;
    return span.length > 0;
}

int hex_digit_value(char c)
{
    char lower = ascii_lower(c);
    return is_digit(c) ? c - '0' : lower >= 'a' && lower <= 'f' ? lower - 'a' + 10 : -1;
}
