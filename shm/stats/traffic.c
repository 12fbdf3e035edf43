/* Reads the workers' records of requests, and keeps the lists of the busiest hosts and clients. */
#include "shm/stats/traffic.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

#include "shm/base/assertion.h"

bool traffic_read(const struct traffic *traffic, uint64_t number,
                  struct logged_request *logged_request)
{
    *logged_request = traffic->tail[number % TAIL_LENGTH];
    atomic_thread_fence(memory_order_acquire);
    if (logged_request->url_length > sizeof logged_request->url)
        logged_request->url_length = sizeof logged_request->url;
    return traffic->passed - number < TAIL_LENGTH;
}

const char *verdict_name(unsigned verdict)
{
#define VERDICT_NAME(id, name) name,
    static const char *const names[] = {VERDICTS(VERDICT_NAME)};
    return verdict < VERDICT_KINDS ? names[verdict] : "?";
}

void client_text(const uint8_t client[static 16], char text[static 64])
{
    struct in6_addr address;
    memcpy(&address, client, sizeof address);
    if (IN6_IS_ADDR_V4MAPPED(&address))
        inet_ntop(AF_INET, address.s6_addr + 12, text, 64);
    else
        inet_ntop(AF_INET6, &address, text, 64);
}

void logged_host(const struct logged_request *logged_request, char text[static 64])
{
    const char *end = logged_request->url + logged_request->url_length;
    const char *start = memmem(logged_request->url, logged_request->url_length, "://", 3);
    start = start ? start + 3 : logged_request->url;
    const char *slash = memchr(start, '/', (size_t)(end - start));
    snprintf(text, 64, "%.*s", (int)((slash ? slash : end) - start), start);
}

uint64_t latency_band_end(unsigned band)
{
    ASSERT(band < LATENCY_BANDS);
    return band < 2 ? band + 1 : (uint64_t)(3 + band % 2) << (band / 2 - 1);
}

uint64_t latencies_percentile(const struct latencies *latencies, unsigned percent)
{
    ASSERT(percent <= 100);
    double total = 0;
    for (unsigned band = 0; band < LATENCY_BANDS; band++)
        total += (double)latencies->bands[band];
    double left = total * percent / 100;
    for (unsigned band = 0; band < LATENCY_BANDS && total > 0; band++) {
        double count = (double)latencies->bands[band];
        uint64_t start = band ? latency_band_end(band - 1) : 0;
        if (left <= count && count > 0)
            return start + (uint64_t)((double)(latency_band_end(band) - start) * left / count);
        left -= count;
    }
    return 0;
}

/* Returns the most requests that the entry's name can have had. */
static double most_requests(const struct top_entry *place)
{
    return place->requests + place->max_error;
}

void top_list_add(struct top_list *top_list, const char *name,
                  const struct logged_request *logged_request, double weight)
{
    struct top_entry *place = top_list->places;
    struct top_entry *least = place;
    for (; place < top_list->places + TOP_LIST_LENGTH && strcmp(place->name, name) != 0; place++)
        least = most_requests(place) < most_requests(least) ? place : least;
    if (place == top_list->places + TOP_LIST_LENGTH) {
        place = least;
        *place = (struct top_entry){.max_error = most_requests(least)};
        snprintf(place->name, sizeof place->name, "%s", name);
    }
    place->requests += weight;
    place->bytes += weight * (double)logged_request->bytes;
    place->hits += logged_request->verdict <= VERDICT_STALE ? weight : 0;
}

void top_list_fade(struct top_list *top_list, double factor)
{
    for (struct top_entry *place = top_list->places; place < top_list->places + TOP_LIST_LENGTH;
         place++) {
        place->requests *= factor;
        place->bytes *= factor;
        place->hits *= factor;
        place->max_error *= factor;
    }
}
