/* Makes the secrets of logins, and recognises them in requests and in files. */
#include "tests/model/registry/logins.h"

#include <fcntl.h>
#include <ftw.h>
#include <glob.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "tests/support/base64.h"
#include "tests/support/text.h"

/* Every secret has this mark, so that one search finds any of them. */
#define MARK "Zq7secretXw9"

static const char *stored_secret;

const char *login_password(unsigned section, enum login login)
{
    return text("user:" MARK "-password-s%u-l%u", section, login);
}

const char *login_token(unsigned section, enum login login)
{
    if (login_is_anonymous(login))
        return login == LOGIN_ANONYMOUS_TOKEN ? "anonymous-of-client" : "anonymous-as-issued";
    return text(MARK "-token-s%u-l%u", section, login);
}

const char *login_field(struct name name, enum login login)
{
    if (login == LOGIN_NONE)
        return "";
    if (login == LOGIN_PRIVATE_TOKEN)
        return text("Private-Token: %s\r\n", login_token(name.section, login));
    if (login == LOGIN_BEARER || login == LOGIN_ANONYMOUS_TOKEN ||
        (name_habits(name)->wants_tokens && name.item != ITEM_TOKEN))
        return text("Authorization: Bearer %s\r\n", login_token(name.section, login));
    return text("Authorization: Basic %s\r\n", base64_text(login_password(name.section, login)));
}

static bool has_password(const struct message *request, unsigned section, enum login login)
{
    const char *password = login_password(section, login);
    return strstr(request->head, base64_text(password)) || strstr(request->head, password);
}

enum login login_of_request(struct name name, const struct message *request)
{
    /* A registry that wants tokens answers a password with its challenge, as Docker Hub does. */
    bool takes_passwords = !name_habits(name)->wants_tokens || name.item == ITEM_TOKEN;
    for (enum login login = LOGIN_ANONYMOUS_TOKEN; login < LOGINS; login++) {
        if (strstr(request->head, login_token(name.section, login)))
            return login;
        if (has_password(request, name.section, login))
            return takes_passwords ? login : LOGIN_NONE;
    }
    const char *login = field(*request, "Authorization");
    return *login && !strstr(login, THIRD_TOKEN) ? LOGIN_WRONG : LOGIN_NONE;
}

const char *logins_find_misdirected(enum server server, const struct message *request)
{
    for (unsigned section = 0; section < SECTIONS; section++) {
        if (server == section_server(section))
            continue;
        for (enum login login = LOGIN_WRONG; login <= LOGIN_GATEWAY; login++)
            if (strstr(request->head, login_token(section, login)) ||
                (server != SERVER_TOKENS + section && has_password(request, section, login)))
                return text("credential sent astray: %s was sent %s of s%u", server_host(server),
                            login_describe(login), section);
    }
    return NULL;
}

static bool has_mark(const char *data, size_t length)
{
    bool found = memmem(data, length, MARK, strlen(MARK));
    /* Base64 spells the mark in three ways, by the mark's offset in a group of three bytes. */
    for (size_t offset = 0; offset < 3 && !found; offset++) {
        const char *encoded = base64_text(text("%.9s", &MARK[offset]));
        found = memmem(data, length, encoded, strlen(encoded));
    }
    return found;
}

static int search_file(const char *path, const struct stat *status, int type, struct FTW *place)
{
    if (type != FTW_F || !S_ISREG(status->st_mode) || status->st_size == 0)
        return 0;
    int fd = open(path, O_RDONLY | O_CLOEXEC);
    size_t length = (size_t)status->st_size;
    void *data = mmap(NULL, length, PROT_READ, MAP_SHARED, fd, 0);
    require(data != MAP_FAILED, path);
    if (has_mark(data, length))
        stored_secret = text("credential kept: %s holds a secret", path);
    munmap(data, length);
    close(fd);
    return 0;
}

const char *logins_find_stored(const char *paths)
{
    enum {
        DESCRIPTORS = 8
    };
    glob_t found;
    stored_secret = NULL;
    require(glob(paths, 0, NULL, &found) == 0, paths);
    for (size_t i = 0; i < found.gl_pathc; i++)
        nftw(found.gl_pathv[i], search_file, DESCRIPTORS, FTW_PHYS);
    globfree(&found);
    return stored_secret;
}
