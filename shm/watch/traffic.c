#include "shm/watch/traffic.h"

#include <arpa/inet.h>
#include <stdio.h>
#include <string.h>

bool traffic_read(const struct traffic *traffic, uint64_t number, struct passage *passage)
{
    *passage = traffic->tail[number % TAIL_LENGTH];
    atomic_thread_fence(memory_order_acquire);
    if (passage->url_length > sizeof passage->url)
        passage->url_length = sizeof passage->url;
    return traffic->passed - number < TAIL_LENGTH;
}

const char *verdict_name(unsigned verdict)
{
#define VERDICT_NAME(id, name) name,
    static const char *const names[] = {VERDICTS(VERDICT_NAME)};
    return verdict < VERDICT_KINDS ? names[verdict] : "?";
}

void passage_client(const struct passage *passage, char text[static 64])
{
    struct in6_addr address;
    memcpy(&address, passage->client, sizeof address);
    if (IN6_IS_ADDR_V4MAPPED(&address))
        inet_ntop(AF_INET, address.s6_addr + 12, text, 64);
    else
        inet_ntop(AF_INET6, &address, text, 64);
}

void passage_host(const struct passage *passage, char text[static 64])
{
    const char *end = passage->url + passage->url_length;
    const char *start = memmem(passage->url, passage->url_length, "://", 3);
    start = start ? start + 3 : passage->url;
    const char *slash = memchr(start, '/', (size_t)(end - start));
    snprintf(text, 64, "%.*s", (int)((slash ? slash : end) - start), start);
}

uint64_t latency_band_end(unsigned band)
{
    return band < 2 ? band + 1 : (uint64_t)(3 + band % 2) << (band / 2 - 1);
}

uint64_t latencies_percentile(const struct latencies *latencies, unsigned percent)
{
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

static double standing_of(const struct league_place *place)
{
    return place->requests + place->doubt;
}

void league_add(struct league *league, const char *name, const struct passage *passage,
                double weight)
{
    struct league_place *place = league->places;
    struct league_place *last = place;
    for (; place < league->places + LEAGUE_PLACES && strcmp(place->name, name) != 0; place++)
        last = standing_of(place) < standing_of(last) ? place : last;
    if (place == league->places + LEAGUE_PLACES) {
        place = last;
        *place = (struct league_place){.doubt = standing_of(last)};
        snprintf(place->name, sizeof place->name, "%s", name);
    }
    place->requests += weight;
    place->bytes += weight * (double)passage->bytes;
    place->hits += passage->verdict <= VERDICT_STALE ? weight : 0;
}

void league_fade(struct league *league, double factor)
{
    for (struct league_place *place = league->places; place < league->places + LEAGUE_PLACES;
         place++) {
        place->requests *= factor;
        place->bytes *= factor;
        place->hits *= factor;
        place->doubt *= factor;
    }
}
