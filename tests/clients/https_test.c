/* Real clients, each with its own verifier, get a hit through an inspected tunnel. */
#include "tests/support/certificates.h"
#include "tests/support/inspecting_rig.h"

#define PATH "/body/1/5000"

static const char python[] = "import os, ssl, sys, urllib.request\n"
                             "tls = ssl.create_default_context(cafile='ca.crt')\n"
                             "tls.verify_flags |= ssl.VERIFY_X509_STRICT\n" /* as 3.13 has it */
                             "urllib.request.urlopen(os.environ['URL'], context=tls).read()\n";
static const char node[] =
    "const url = new URL(process.env.URL), ca = require('fs').readFileSync('ca.crt');\n"
    "require('http').request({host: '127.0.0.1', port: process.env.PORT, method: 'CONNECT', path: "
    "url.host})\n"
    ".on('connect', (_, socket) => require('https').get(url, {socket, ca, agent: false}, r => "
    "r.resume())).end();\n";
static const char go[] =
    "package main\nimport (\"net/http\"; \"os\")\n"
    "func main() { if _, err := http.Get(os.Getenv(\"URL\")); err != nil { panic(err) } }\n";
static const char java[] =
    "class Get { public static void main(String[] words) throws Exception {\n"
    "  new java.net.URI(System.getenv(\"URL\")).toURL().openStream().readAllBytes(); } }\n";

struct client {
    const char *file, *source;
    const char *command; /* run in the server's folder, with $URL, $PORT and ca.crt */
};

static struct outcome_of_run run_client(struct rig *rig, const struct client *client)
{
    return shell("cd %s && rm -rf home && mkdir home && export HOME=$PWD/home PORT=%u "
                 "URL=https://a.pkg.test:%u" PATH
                 " && export https_proxy=http://127.0.0.1:$PORT no_proxy= NO_PROXY= && %s",
                 rig->daemon.folder, rig->daemon.forward_port, rig->daemon.origin_port,
                 client->command);
}

/* First with another authority, which it must refuse in a way that we notice. */
static void refuses_then_hits(struct rig *rig, struct client client)
{
    const char *trusted = daemon_path(&rig->daemon, "ca.crt");
    if (client.file)
        write_text_file(daemon_path(&rig->daemon, client.file), client.source);
    assert_int_equal(ask_on(rig, inside(rig, "a.pkg.test"), PATH, "Host: a.pkg.test\r\n").status,
                     200);
    shell("openssl x509 -in %s -out %s", daemon_path(&rig->daemon, "origin.pem"), trusted);
    run_client(rig, &client);
    await_that(stat_of(rig, "certificate_refusals") > 0);
    assert_int_equal(stat_of(rig, "hits"), 0);
    write_text_file(trusted, ctl(rig, "ca"));
    struct outcome_of_run run = run_client(rig, &client);
    assert_row(run.status == 0 && stat_of(rig, "hits") == 1, text("%s%s", run.out, run.err));
}

static void curl(void **state)
{
    refuses_then_hits(*state, (struct client){.command = "curl -fsS --cacert ca.crt $URL"});
}

static void wget(void **state)
{
    refuses_then_hits(*state, (struct client){.command = "wget --ca-certificate ca.crt -O - $URL"});
}

static void apt(void **state)
{
    refuses_then_hits(
        *state,
        (struct client){.command = "/usr/lib/apt/apt-helper -o Acquire::https::CaInfo=$PWD/ca.crt "
                                   "-o Acquire::Retries=0 "
                                   "-o Acquire::https::Proxy=$https_proxy -o "
                                   "APT::Sandbox::User=$(id -un) download-file $URL home/got"});
}

static void python3(void **state)
{
    refuses_then_hits(*state, (struct client){"get.py", python, "python3 get.py"});
}

static void nodejs(void **state)
{
    refuses_then_hits(*state, (struct client){"get.js", node, "node get.js"});
}

static void golang(void **state)
{
    refuses_then_hits(
        *state,
        (struct client){"get.go", go, "GOCACHE=$PWD/built SSL_CERT_FILE=ca.crt go run get.go"});
}

static void openjdk(void **state)
{
    refuses_then_hits(
        *state,
        (struct client){
            "Get.java", java,
            "keytool -importcert -noprompt -file ca.crt -keystore home/trust -storepass secret && "
            "java -Djavax.net.ssl.trustStore=home/trust -Djavax.net.ssl.trustStorePassword=secret "
            "-Dhttps.proxyHost=127.0.0.1 -Dhttps.proxyPort=$PORT Get.java"});
}

#define CHROMIUM                                                                                   \
    "chromium --headless --disable-gpu --disable-quic --no-first-run "                             \
    "--disable-background-networking --disable-component-update --disable-sync $([ $(id -u) = 0 "  \
    "] && echo --no-sandbox) "

static void chromium(void **state)
{
    struct rig *rig = *state;
    origin_replies(
        rig->origin, PATH,
        reply_with(200, FRESH "Content-Type: text/html\r\n", "<link rel=icon href=data:,>"));
    refuses_then_hits(
        rig, (struct client){
                 .command =
                     "mkdir -p home/.pki/nssdb && certutil -d sql:home/.pki/nssdb -N "
                     "--empty-password && "
                     "certutil -d sql:home/.pki/nssdb -A -t C,, -n cachectl -i ca.crt && " CHROMIUM
                     "--proxy-server=$https_proxy --dump-dom $URL"});
}

/* The first home is empty. In the second, Chromium has run before and has made its own store. */
static void chromium_after_the_printed_commands(void **state)
{
    struct rig *rig = *state;
    if (shell("tests/clients/machine true").status != 0)
        skip();
    origin_replies(rig->origin, "/",
                   reply_with(200, FRESH "Content-Type: text/html\r\n",
                              "<link rel=icon href=data:,><title>trusted</title>"));
    const char *script = daemon_path(&rig->daemon, "script");
    const char *setup = text("%s%s", ctl(rig, "setup proxy"), ctl(rig, "setup certificate"));
    const char *visit = text(CHROMIUM "--proxy-server=127.0.0.1:%u --dump-dom https://pkg.test:%u/",
                             rig->daemon.forward_port, rig->daemon.origin_port);
    const char *const before[] = {"", text("%s >/dev/null\n", visit)};
    for (size_t i = 0; i < COUNT_OF(before); i++) {
        write_text_file(script, text("mkdir $HOME\n%s%s%s%s\n", before[i], setup, setup, visit));
        struct outcome_of_run run =
            shell("env -i PATH=\"$PATH\" HOME=%s/home%zu tests/clients/machine sh -e %s",
                  rig->daemon.folder, i, script);
        assert_row(strstr(run.out, "<title>trusted</title>"), run.err);
    }
}

static bool serve_image(struct origin *origin, struct wire *wire, struct message *request)
{
    return wire_send(wire,
                     reply_with(200, FRESH "Content-Type: image/svg+xml\r\n",
                                "<svg xmlns='http://www.w3.org/2000/svg' width='7' height='7'/>"));
}

static void chromium_loads_200_images_from_a_site(void **state)
{
    struct rig *rig = *state;
    const char *page = "<link rel=icon href=data:,><body onload=\"document.title = [...document."
                       "images].filter(i => i.naturalWidth == 7).length + ' by ' + performance."
                       "getEntries()[0].nextHopProtocol\">";
    for (int i = 0; i < 200; i++)
        page = text("%s<img src=/%d>", page, i);
    origin_replies(rig->origin, "/", reply_with(200, FRESH "Content-Type: text/html\r\n", page));
    origin_handles(rig->origin, serve_image);
    make_certificate(daemon_path(&rig->daemon, "site.pem"), "IP:127.0.0.1");
    rig_start(rig, "site main.certificate = site.pem\n");
    for (int visit = 0; visit < 2; visit++)
        assert_contains(shell("HOME=%s/home%d " CHROMIUM "--ignore-certificate-errors "
                              "--proxy-server=127.0.0.1:%u --dump-dom https://127.0.0.1:%u/",
                              rig->daemon.folder, visit, rig->daemon.spare_port,
                              rig->daemon.site_port)
                            .out,
                        "<title>200 by h2</title>");
    assert_int_equal(stat_of(rig, "http2_requests"), 402);
    assert_int_equal(stat_of(rig, "hits"), 201);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        INSPECTING_TEST(curl),
        INSPECTING_TEST(wget),
        INSPECTING_TEST(apt),
        INSPECTING_TEST(python3),
        INSPECTING_TEST(nodejs),
        INSPECTING_TEST(golang),
        INSPECTING_TEST(openjdk),
        INSPECTING_TEST(chromium),
        INSPECTING_TEST(chromium_after_the_printed_commands),
        UNSTARTED_TEST(chromium_loads_200_images_from_a_site),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
