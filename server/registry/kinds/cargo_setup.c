/* The commands that point Cargo at this gateway. */
#include "server/registry/kinds/kind.h"

/* Cargo prefers a file with the old name, "config". TOML forbids a second table of one name, so the
 * two tables are taken out before they are appended. A dotted key or an inline table cannot be
 * taken out by its lines. */
static const char replace_source[] =
    "file=${CARGO_HOME:-$HOME/.cargo}/config\n"
    "[ -f \"$file\" ] || file=$file.toml\n"
    "mkdir -p \"${file%/*}\"\n"
    "touch \"$file\"\n"
    "ours=\"[[]source[.][\\\"']?(crates-io|$source)[\\\"']?]\"\n"
    "kept=$(awk -v ours=\"$ours\" '/^ *\\[/ { skip = $0 ~ ours } !skip' \"$file\")\n"
    "other_form='^ *(source *=|(source\\.)?\"?crates-io\"? *[.=])'\n"
    "if printf '%s\\n' \"$kept\" | grep -Eq \"$other_form\"; then\n"
    "    echo \"$file is unchanged. Replace crates-io there with sparse+{url}/\" >&2\n"
    "else\n"
    "    printf '%s\\n' ${kept:+\"$kept\"} '[source.crates-io]' \"replace-with = '$source'\" \\\n"
    "        \"[source.$source]\" \"registry = 'sparse+{url}/'\" >\"$file\"\n"
    "fi\n";

static void write_commands(struct setup_script *script)
{
    bool is_name_taken = strcmp(script->registry->name, "crates-io") == 0;
    setup_print(script, is_name_taken ? "source=cachectl\n" : "source={name}\n");
    setup_print(script, replace_source);
}

const struct setup_template cargo_setup = {.title = "for Cargo", .write = write_commands};
