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
    LOSSES_SHOWN = 5,
    BAR_WIDTH = 20,
};

static void print_figures(const struct usage *usage)
{
    const uint64_t *figures = usage->figures;
    printf("%6s %6s %6s %7s %11s %9s %9s  ", format_saving(usage_saved_bytes(usage)).text,
           format_size(figures[USAGE_BYTES]).text,
           format_saved_share(usage_saved_bytes(usage), figures[USAGE_BYTES]).text,
           format_size(figures[USAGE_FETCHED_BYTES]).text,
           format_size(figures[USAGE_UNDELIVERED_BYTES]).text,
           format_count(figures[USAGE_REQUESTS]).text, format_count(figures[USAGE_HITS]).text);
}

static void print_titles(const char *last)
{
    printf("\n%6s %6s %6s %7s %11s %9s %9s  %s\n", "SAVED", "OF", "SHARE", "FETCHED", "UNDELIVERED",
           "REQUESTS", "HITS", last);
}

static void print_name(const json_t *row)
{
    struct usage usage = savings_figures(row);
    print_figures(&usage);
    puts(json_text_at(row, "name"));
}

/* A long list loses its middle, so that the worst losses, which come last, are seen too. */
static void print_names(const struct savings *savings, enum usage_kind kind)
{
    static const char *const titles[SAVINGS_KINDS] = {"HOST", "CLIENT", "REGISTRY"};
    size_t count = json_array_size(savings->names);
    size_t losses = 0;
    while (losses < LOSSES_SHOWN && losses < count) {
        struct usage usage = savings_figures(json_array_get(savings->names, count - 1 - losses));
        if (usage_saved_bytes(&usage) >= 0)
            break;
        losses++;
    }
    print_titles(titles[kind]);
    for (size_t i = 0; i < count - losses && i < NAMES_SHOWN; i++)
        print_name(json_array_get(savings->names, i));
    if (count - losses > NAMES_SHOWN)
        printf("and %s more, which --json lists\n",
               format_count(count - losses - NAMES_SHOWN).text);
    for (size_t i = count - losses; i < count; i++)
        print_name(json_array_get(savings->names, i));
}

/* Shows savings by day, or by week if the list would be long, from the first period that has
 * figures. */
static void print_history(const struct savings *savings, unsigned days)
{
    struct usage periods[SAVINGS_DAYS / 7 + 2];
    int days_each = days > USUAL_DAYS + 1 ? 7 : 1;
    int count = (int)days / days_each + 1;
    int64_t peak = 1;
    savings_by_period(savings, 24 * days_each, periods, count);
    while (count > 0 && usage_is_empty(&periods[count - 1]))
        count--;
    for (int i = 0; i < count; i++)
        peak = usage_saved_bytes(&periods[i]) > peak ? usage_saved_bytes(&periods[i]) : peak;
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
        double share = (double)usage_saved_bytes(&periods[ago]) / (double)peak;
        printf("%s %.*s\n", text, share > 0 ? (int)(BAR_WIDTH * share) : 0, "####################");
    }
}

static void print_total(const struct usage *total, unsigned days)
{
    int64_t saved = usage_saved_bytes(total);
    const uint64_t *figures = total->figures;
    printf("In the last %s, ", savings_period(days).text);
    if (saved >= 0)
        printf("%s of %s (%s) did not have to be fetched.\n", format_saving(saved).text,
               format_size(figures[USAGE_BYTES]).text,
               format_saved_share(saved, figures[USAGE_BYTES]).text);
    else
        printf("there was %s: %s was fetched, and %s delivered.\n", describe_saving(saved).text,
               format_size(figures[USAGE_FETCHED_BYTES]).text,
               format_size(figures[USAGE_BYTES]).text);
    if (figures[USAGE_UNDELIVERED_BYTES] > 0)
        printf("%s was fetched and not delivered to the client that caused the fetch.\n",
               format_size(figures[USAGE_UNDELIVERED_BYTES]).text);
}

static void print_savings(const struct savings *savings, enum usage_kind kind, unsigned days)
{
    if (json_array_size(savings->names) == 0) {
        printf("No %s has had traffic in the last %s.\n", savings_kind_names[kind],
               savings_period(days).text);
        return;
    }
    print_total(&savings->total, days);
    print_names(savings, kind);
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
