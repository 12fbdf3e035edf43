#include "tests/support/drawing.h"

#include "tests/support/process.h"
#include "tests/support/testing.h"

/* Drawings leave out the prefix that tells one machine's states from another's in the log. */
static unsigned state_named(const struct machine *machine, const char *word)
{
    const char *name = text("%.*s", (int)strcspn(word, " "), word);
    for (unsigned state = 0; state < machine->state_count; state++) {
        const char *own = machine->states[state].name;
        if (strcmp(strchr(own, ':') ? strchr(own, ':') + 1 : own, name) == 0)
            return state;
    }
    fail_msg("the drawing has a state \"%s\", and the code has none", name);
    return 0;
}

/* Each line of a drawing is one arrow. A line that begins with spaces has the source of the last.
 */
void assert_machine_is_as_drawn(const struct machine *machine, const char *heading)
{
    char *section =
        strstr(text("%s", read_file("man/cachectl-internals.7")), text(".Ss %s\n", heading));
    assert_row(section, heading);
    char *drawing = strstr(section, ".Bd -literal\n") + strlen(".Bd -literal\n");
    *strstr(drawing, "\n.Ed\n") = '\0';
    uint32_t drawn[32] = {0};
    uint32_t reached = STATE_BIT(state_named(machine, drawing));
    unsigned from = 0;
    for (char *line; (line = strsep(&drawing, "\n"));) {
        const char *arrow = strstr(line, "-> ");
        assert_row(arrow, line);
        if (line[0] != ' ')
            from = state_named(machine, line);
        uint32_t to = STATE_BIT(state_named(machine, arrow + strlen("-> ")));
        drawn[from] |= to;
        reached |= to;
    }
    for (unsigned state = 0; state < machine->state_count; state++) {
        assert_row(drawn[state] == machine->states[state].next, machine->states[state].name);
        assert_row(reached & STATE_BIT(state), machine->states[state].name);
    }
}
