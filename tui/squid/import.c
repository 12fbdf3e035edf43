#include "tui/squid/import.h"

#include "tui/squid/state.h"

struct squid_lines import_take(struct import *import, const char *names, bool with_unsure)
{
    struct squid_lines taken = {0};
    for (size_t i = 0; i < import->file.lines.count; i++) {
        struct squid_line *line = import->file.lines.items[i];
        if (!is_among(line->name, names))
            continue;
        line->is_taken = true;
        if (with_unsure || !line->is_conditional)
            APPEND(&taken, line);
        else
            squid_add_note(line, "not carried over: it depends on an \"if\"");
    }
    return taken;
}

static const char *translate(struct import *import, const char *path)
{
    const char *error = squid_read(&import->file, path);
    if (error)
        return error;
    acls_read(&import->acls, &import->file);
    urls_begin(&import->acls.examples);
    import_take(import, "acl configuration_includes_quoted_values", true);
    import_ports(import);
    import_log(import);
    import_parent(import);
    import_storage(import);
    import_simple_settings(import);
    import_caching(import);
    urls_forget(); /* so that no block is put down to a "cache deny" line */
    import_access(import);
    import_state(import);
    return import_note_the_rest(import)
               ? NULL
               : "this is no squid.conf: it has none of Squid's directives, such as http_port";
}

/* Warnings come after the notes, where they will not scroll away. */
static void print_warnings(struct strings lines, FILE *notes)
{
    for (size_t i = 0; i < lines.count; i++)
        fprintf(notes, "%s%s\n", *lines.items[i] == ' ' ? "" : "cachectl: ", lines.items[i]);
}

bool squid_import(const char *path, const char *list_folder, FILE *out, FILE *notes)
{
    struct import import = {.output.list_folder = list_folder};
    const char *error = translate(&import, path);
    if (error) {
        fprintf(notes, "cachectl: %s: %s\n", squid_printable(path), error);
    } else {
        squid_print_notes(&import.file, notes);
        print_warnings(import.output.warnings, notes);
        output_print(&import.output, path, out);
    }
    urls_forget();
    scratch_free_all();
    return !error;
}
