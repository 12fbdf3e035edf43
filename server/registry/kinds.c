#include "server/registry/kinds.h"

#define PCRE2_CODE_UNIT_WIDTH 8
#include <pcre2.h>

#include "server/io/memory.h"

#define DIGEST "(?<digest>[0-9a-f]{40}|[0-9a-f]{64}|[0-9a-f]{128})"
#define OCI_DIGEST "(?|sha256:(?<digest>[0-9a-f]{64})|sha512:(?<digest>[0-9a-f]{128}))$"
#define OCI_NAME "[a-z0-9][a-z0-9._-]*+"
#define OCI_REPOSITORY "^/v2/(?<repository>" OCI_NAME "(?:/" OCI_NAME ")*)"

/* The first row that matches the path, without its query, decides. */
static const struct row {
    enum registry_kind kind;
    enum path_class class;
    const char *pattern;
    enum index_form form;
    bool is_manifest;
} rows[] = {
    /* Debian's repository format. */
    {KIND_APT, CLASS_DIGEST, "/binary-[^/]+/by-hash/SHA\\d+/" DIGEST "$", FORM_PACKAGES},
    {KIND_APT, CLASS_DIGEST, "/Packages\\.diff/by-hash/SHA\\d+/" DIGEST "$", FORM_UNREAD},
    {KIND_APT, CLASS_DIGEST, "/by-hash/SHA\\d+/" DIGEST "$"},
    {KIND_APT, CLASS_FILE, "/by-hash/MD5Sum/[0-9a-f]+$|\\.[ud]?deb$"},
    {KIND_APT, CLASS_INDEX, "/(In)?Release$", FORM_RELEASE},
    {KIND_APT, CLASS_INDEX, "/Packages(\\.(gz|xz|zst))?$", FORM_PACKAGES},
    {KIND_APT, CLASS_INDEX, "/Packages\\.(diff/|(bz2|lzma|lz4)$)", FORM_UNREAD},
    {KIND_APT, CLASS_INDEX,
     "/dists/|/"
     "(Release|Packages|Sources|Contents|Translation|[a-z]{2}(_[A-Z]{2})?)([-.][\\w.-]+)?$"},
    {KIND_APT, CLASS_FILE, "\\.(dsc|diff\\.gz|tar\\.\\w+(\\.asc)?)$"},

    {KIND_RPM, CLASS_DIGEST, "/repodata/" DIGEST "-primary\\.xml(\\.(gz|xz|zst))?$", FORM_REPODATA},
    {KIND_RPM, CLASS_DIGEST, "/repodata/" DIGEST "-primary\\.[^/]+$", FORM_UNREAD},
    {KIND_RPM, CLASS_DIGEST, "/repodata/" DIGEST "-[^/]+$"},
    {KIND_RPM, CLASS_FILE, "\\.d?rpm$"},
    {KIND_RPM, CLASS_INDEX, "/repodata/(repomd\\.xml|[^/]*primary\\.xml(\\.(gz|xz|zst))?)$",
     FORM_REPODATA},
    {KIND_RPM, CLASS_INDEX, "/repodata/[^/]*primary\\.[^/]+$", FORM_UNREAD},
    {KIND_RPM, CLASS_INDEX, "/repodata/|GPG-KEY"},

    /* PEP 503, 658 and 691. */
    {KIND_PYPI, CLASS_FILE,
     "-[^/]*\\.(whl|zip|egg|t[bglx]z|tar(\\.\\w+)?|exe|msi|rpm)(?<suffix>\\.metadata|\\.asc|)$"},
    {KIND_PYPI, CLASS_INDEX, "", FORM_SIMPLE},

    {KIND_NPM, CLASS_FILE, "/-/.+\\.tgz$|^/download/.+/[0-9a-f]{40}$"},
    {KIND_NPM, CLASS_FILE, "\\d\\.\\d+\\.\\d[^/]*\\.(tgz|tar\\.gz)$"},
    {KIND_NPM, CLASS_OTHER, "/-/|^/-|/-rev/"},
    {KIND_NPM, CLASS_INDEX, "", FORM_PACKUMENT},

    /* The OCI distribution specification. */
    {KIND_OCI, CLASS_PING, "^/v2/?$"},
    {KIND_OCI, CLASS_DIGEST, OCI_REPOSITORY "/blobs/" OCI_DIGEST},
    {KIND_OCI, CLASS_DIGEST, OCI_REPOSITORY "/manifests/" OCI_DIGEST, FORM_NONE, true},
    {KIND_OCI, CLASS_INDEX, OCI_REPOSITORY "/manifests/\\w[\\w.-]*$", FORM_NONE, true},
    {KIND_OCI, CLASS_INDEX, OCI_REPOSITORY "/(tags/list|referrers/[^/]+)$"},

    /* GOPROXY, and the checksum database. A version that is not canonical is a query. */
    {KIND_GO, CLASS_FILE,
     "/@v/v\\d+\\.\\d+\\.\\d+[^/]*\\.(info|mod|zip)$|/tile/\\d+/(\\d+|data)/[^@]+$"},
    {KIND_GO, CLASS_INDEX, ""},

    /* Cargo's sparse index. */
    {KIND_CARGO, CLASS_INDEX, "/config\\.json$", FORM_CARGO_CONFIG},
    {KIND_CARGO, CLASS_FILE, "/(?<crate>[^/]+)/(?<version>\\d+\\.[^/]+)/download$"},
    {KIND_CARGO, CLASS_FILE, "/(?<crate>[^/]+)-(?<version>\\d+\\.\\d+\\.\\d+[^/]*)\\.crate$"},
    {KIND_CARGO, CLASS_FILE, "/(?<crate>[^/]+)/(?<version>\\d+\\.[^/]+)\\.crate$"},
    {KIND_CARGO, CLASS_FILE, "\\.crate$"},
    {KIND_CARGO, CLASS_OTHER, "/api/v\\d+/|/info/refs$"},
    {KIND_CARGO, CLASS_INDEX, "", FORM_CRATE},

    {KIND_MAVEN, CLASS_INDEX,
     "/(maven-metadata|archetype-catalog)[^/]*$|-SNAPSHOT[^/]*$|/\\.(meta|index)/|/$"},
    {KIND_MAVEN, CLASS_INDEX, "(?<suffix>\\.(md5|sha1|sha256|sha512))$", FORM_CHECKSUM},
    {KIND_MAVEN, CLASS_FILE, "(?<suffix>\\.asc|)$"},
};

enum {
    ROWS = sizeof rows / sizeof *rows,
    GROUPS_MAX = 8,
};

static pcre2_code *patterns[ROWS];
static pcre2_match_data *match;

static PCRE2_SPTR units_of(const void *text)
{
    return text;
}

void kinds_compile(void)
{
    for (size_t i = 0; !match && i < ROWS; i++) {
        patterns[i] =
            must_have(pcre2_compile(units_of(rows[i].pattern), PCRE2_ZERO_TERMINATED,
                                    PCRE2_DOLLAR_ENDONLY, &(int){0}, &(PCRE2_SIZE){0}, NULL));
        pcre2_jit_compile(patterns[i], PCRE2_JIT_COMPLETE);
    }
    match = match ? match : must_have(pcre2_match_data_create(GROUPS_MAX, NULL));
}

static struct span group_of(const pcre2_code *pattern, const char *name, struct span path)
{
    int group = pcre2_substring_number_from_name(pattern, units_of(name));
    if (group < 0)
        return SPAN("");
    const PCRE2_SIZE *ends = pcre2_get_ovector_pointer(match) + 2 * (size_t)group;
    return (struct span){path.data + ends[0], ends[1] - ends[0]};
}

/* A registry may put its token service anywhere. */
static bool asks_for_token(struct span query)
{
    while (query.length > 0) {
        struct span pair = span_cut(&query, '&');
        if (span_starts_with(pair, SPAN("service=")) || span_starts_with(pair, SPAN("scope=")))
            return true;
    }
    return false;
}

struct path_facts kind_classify(enum registry_kind kind, struct span path)
{
    struct span query = path;
    path = span_cut(&query, '?');
    for (size_t i = 0; i < ROWS; i++)
        if (rows[i].kind == kind &&
            pcre2_match(patterns[i], units_of(path.data), path.length, 0, 0, match, NULL) >= 0)
            return (struct path_facts){rows[i].class,
                                       rows[i].form,
                                       rows[i].is_manifest,
                                       group_of(patterns[i], "repository", path),
                                       group_of(patterns[i], "crate", path),
                                       group_of(patterns[i], "version", path),
                                       digest_from_hex(group_of(patterns[i], "digest", path)),
                                       group_of(patterns[i], "suffix", path)};
    return (struct path_facts){kind == KIND_OCI && asks_for_token(query) ? CLASS_TOKEN
                                                                         : CLASS_OTHER};
}

enum algorithm kind_usual_algorithm(enum registry_kind kind)
{
    return kind == KIND_NPM     ? ALGORITHM_SHA512
           : kind == KIND_MAVEN ? ALGORITHM_SHA1
                                : ALGORITHM_SHA256;
}
