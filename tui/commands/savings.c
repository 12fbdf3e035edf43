#include <stdlib.h>
#include <strings.h>
#include <time.h>

#include "shm/text/units.h"
#include "tui/commands/commands.h"
#include "tui/remote.h"
#include "tui/savings.h"

enum {
    USUAL_DAYS = 30,
    NAMES_SHOWN = 25,
    BAR_WIDTH = 20,
};

static void print_figures(const struct usage *usage)
{
    const uint64_t *figures = usage->figures;
    printf("%6s %6s %6s %11s %11s  ", format_size(figures[USAGE_SAVED_BYTES]).text,
           format_size(figures[USAGE_BYTES]).text,
           format_ratio((double)figures[USAGE_SAVED_BYTES], (double)figures[USAGE_BYTES]).text,
           format_count(figures[USAGE_REQUESTS]).text, format_count(figures[USAGE_HITS]).text);
}

static void print_titles(const char *last)
{
    printf("\n%6s %6s %6s %11s %11s  %s\n", "SAVED", "OF", "SHARE", "REQUESTS", "HITS", last);
}

static void print_names(const struct savings *savings, enum usage_kind kind)
{
    static const char *const titles[SAVINGS_KINDS] = {"HOST", "CLIENT", "REGISTRY"};
    size_t count = json_array_size(savings->names);
    print_titles(titles[kind]);
    for (size_t i = 0; i < count && i < NAMES_SHOWN; i++) {
        struct usage usage = savings_figures(json_array_get(savings->names, i));
        print_figures(&usage);
        puts(json_text_at(json_array_get(savings->names, i), "name"));
    }
    if (count > NAMES_SHOWN)
        printf("and %s more, which --json lists\n", format_count(count - NAMES_SHOWN).text);
}

/* Shows savings by day, or by week if the list would be long, from the first period that has
 * figures. */
static void print_history(const struct savings *savings, unsigned days)
{
    struct usage periods[SAVINGS_DAYS / 7 + 2];
    int days_each = days > USUAL_DAYS + 1 ? 7 : 1;
    int count = (int)days / days_each + 1;
    uint64_t peak = 1;
    savings_by_period(savings, 24 * days_each, periods, count);
    while (count > 0 && periods[count - 1].figures[USAGE_REQUESTS] == 0)
        count--;
    for (int i = 0; i < count; i++)
        peak = periods[i].figures[USAGE_SAVED_BYTES] > peak ? periods[i].figures[USAGE_SAVED_BYTES]
                                                            : peak;
    if (count > 1)
        print_titles(days_each == 1 ? "DAY" : "WEEK TO");
    for (int ago = count - 1; count > 1 && ago >= 0; ago--) {
        struct tm date = {0};
        char text[16];
        localtime_r(&(time_t){time(NULL)}, &date);
        date.tm_mday -= ago * days_each;
        date.tm_hour = 12;
        mktime(&date);
        strftime(text, sizeof text, "%F", &date);
        print_figures(&periods[ago]);
        printf("%s %.*s\n", text,
               (int)(BAR_WIDTH * (double)periods[ago].figures[USAGE_SAVED_BYTES] / (double)peak),
               "####################");
    }
}

static void print_savings(const struct savings *savings, enum usage_kind kind, unsigned days)
{
    const uint64_t *total = savings->total.figures;
    if (json_array_size(savings->names) == 0) {
        printf("No %s has had traffic in the last %s.\n", savings_kind_names[kind],
               savings_period(days).text);
        return;
    }
    printf("In the last %s, %s of %s (%s) did not have to be fetched.\n", savings_period(days).text,
           format_size(total[USAGE_SAVED_BYTES]).text, format_size(total[USAGE_BYTES]).text,
           format_ratio((double)total[USAGE_SAVED_BYTES], (double)total[USAGE_BYTES]).text);
    print_names(savings, kind);
    if (kind != USAGE_REGISTRY)
        print_history(savings, days);
}

int run_savings(struct instance *instance, const struct arguments *arguments)
{
    const char *by = arguments->values[OPTION_BY];
    const char *typed_days = arguments->values[OPTION_DAYS];
    enum usage_kind kind = USAGE_HOST;
    uint64_t days = USUAL_DAYS;
    while (by && kind < SAVINGS_KINDS && strcasecmp(by, savings_kind_names[kind]) != 0)
        kind++;
    if (kind == SAVINGS_KINDS)
        return misuse("--by takes host, client or registry");
    if (typed_days && (!parse_count(typed_days, &days) || days < 1 || days > SAVINGS_DAYS))
        return misuse("--days takes a whole number from 1 to %d, for which savings are kept",
                      SAVINGS_DAYS);
    struct savings savings;
    int status = EXIT_SUCCESS;
    if (!savings_ask(&savings, instance, kind, (unsigned)days, TIMEOUT_SECONDS))
        status = fail("%s", instance->problem);
    else if (arguments->given & WITH(JSON))
        status = json_print(json_incref(savings.names));
    else
        print_savings(&savings, kind, (unsigned)days);
    fflush(stdout);
    if (*savings.caveat)
        fprintf(stderr, "%s\n", savings.caveat);
    savings_free(&savings);
    return status;
}
