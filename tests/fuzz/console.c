/* Every screen, and `stats`, on a segment with words overwritten. */
#include "shm/object/poison.h"
#include "tests/fuzz/fuzz.h"
#include "tests/support/scratch_store.h"
#include "tui/console/frame.h"
#include "tui/summary.h"

enum {
    POKES_MAX = 64,
    OBJECTS = 150
};

struct poke {
    uint8_t region, offset[3];
    uint32_t value;
};

static struct scratch_store scratch;
static struct instance instance = {.name = "fuzz", .attached = true};
static struct console console = {.instance = &instance, .running = true};

static void set_up(void)
{
    scratch_open(&scratch, CACHE_SIZE_MIN, POLICY_ADAPTIVE);
    for (uint32_t key = 0; key < 20 * OBJECTS; key++)
        if (!scratch_hit(&scratch.store, key * key % OBJECTS + key % 2 * 75))
            scratch_put(&scratch.store, key * key % OBJECTS + key % 2 * 75, 100);
    store_apply_pending(&scratch.store);
    poison_end_sole_use(); /* the pokes land in free runs too */
    scratch.segment.header->timeline.series[PACE_SECOND].count = 9;
    scratch.segment.slots[1].traffic.passed = 9;
    scratch.segment.slots[1].pid = 1;
    scratch.segment.header->daemon.slots_used = 2;
    scratch.segment.slots[1].transfers =
        (struct transfer_table){.row_count = 2, .rows = {{1}, {1}}};
    struct header *header = scratch.segment.header;
    header->cluster.enabled = header->leases.holding = header->leases.granting = true;
    header->cluster.tables[0] = (struct node_table){2, {{"a", "east"}, {"b", "west"}}};
    header->leases.grantors[0].session = 1;
    FILE *nowhere = fopen("/dev/null", "r+e");
    bool ready = !segment_map(&instance.segment, scratch.segment.fd, SEGMENT_WATCH) &&
                 newterm("vt100", nowhere, nowhere);
    assert(ready);
}

static uint32_t *place_of(struct poke poke)
{
    const struct segment *segment = &scratch.segment;
    struct header *header = segment->header;
    const struct {
        void *start;
        size_t size;
    } regions[] = {
        {header, offsetof(struct header, pool)},
        {&header->measures, sizeof header->measures},
        {&header->survey, sizeof header->survey + 1000},
        {&header->hosts, offsetof(struct header, figures_end) - offsetof(struct header, hosts)},
        {header->registries, sizeof header->registries},
        {&segment->slots[1],
         offsetof(struct slot, traffic.tail) + 9 * sizeof(struct logged_request)},
        {segment->shadows.state, sizeof *segment->shadows.state},
        {segment->ranking.stack.nodes, 8 * sizeof(struct stack_node)},
        {segment->pool.memory, (size_t)OBJECTS * 400},
        {&header->cluster.edition, 2 * sizeof(struct node)},
        {&header->leases, offsetof(struct lease_state, grantors[1])},
        {&segment->slots[1].transfers, offsetof(struct transfer_table, rows[2])},
        {header, segment->size},
    };
    size_t region = poke.region % (sizeof regions / sizeof *regions);
    size_t offset =
        (size_t)poke.offset[0] | (size_t)poke.offset[1] << 8 | (size_t)poke.offset[2] << 16;
    return (uint32_t *)regions[region].start + offset % (regions[region].size / 4);
}

static void look_at_everything(void)
{
    static const int keys[] = {'G', 'f',        KEY_RETURN, KEY_ESCAPE, 'o',
                               'h', KEY_RETURN, 'h',        'h',        'd'};
    json_decref(summary_of(&instance));
    view_take(&console.view, &instance);
    console.body = (struct area){1, 0, LINES - 2, COLS};
    for (console.screen = 0; console.screen < SCREENS; console.screen++) {
        if (screens[console.screen]->refresh && console.screen != SCREEN_TUNE &&
            console.screen != SCREEN_SAVINGS) /* those ask a server */
            screens[console.screen]->refresh(&console);
        screens[console.screen]->draw(&console, console.body);
    }
    for (size_t i = 0; i < sizeof keys / sizeof *keys; i++) {
        stack_screen.press(&console, keys[i]);
        stack_screen.refresh(&console);
        stack_screen.draw(&console, console.body);
    }
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!scratch.segment.header)
        set_up();
    struct poke pokes[POKES_MAX];
    uint32_t saved[POKES_MAX];
    size_t count = size / sizeof *pokes < POKES_MAX ? size / sizeof *pokes : POKES_MAX;
    memcpy(pokes, data, count * sizeof *pokes);
    for (size_t i = 0; i < count; i++) {
        saved[i] = *place_of(pokes[i]);
        *place_of(pokes[i]) = pokes[i].value;
    }
    look_at_everything();
    while (count-- > 0)
        *place_of(pokes[count]) = saved[count];
    return 0;
}
