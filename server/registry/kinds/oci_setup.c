/* The commands that point the clients of images at this gateway. */
#include "server/registry/kinds/oci_route.h"
#include "server/request/setup.h"

static const char start_podman[] =
    "# Podman, CRI-O, Buildah and skopeo\n"
    "if [ -d /etc/containers ] || [ -d /usr/share/containers ]; then\n"
    "    $sudo mkdir -p /etc/containers/registries.conf.d\n"
    "    printf '%s\\n' '[[registry]]' \"location = \\\"$registry\\\"\" \\\n"
    "        '[[registry.mirror]]' 'location = \"{authority}{path}\"' \\\n";

static const char end_podman[] =
    "        $sudo tee /etc/containers/registries.conf.d/cachectl-{name}.conf >/dev/null\n"
    "fi\n";

/* Kubernetes' pulls use hosts.toml only if config_path names its folder. The table of that setting
 * differs with the version of the file. containerd refuses to serve Kubernetes if the setting
 * stands beside the older ones for mirrors or TLS. */
static const char set_config_path[] =
    "# containerd. Its ctr command needs --hosts-dir /etc/containerd/certs.d\n"
    "if [ -d /etc/containerd ] || command -v containerd >/dev/null; then\n"
    "    file=/etc/containerd/config.toml\n"
    "    $sudo mkdir -p /etc/containerd\n"
    "    [ -s $file ] || echo 'version = 2' | $sudo tee $file >/dev/null\n"
    "    table='^\\s*\\[plugins\\..*(cri|images).?\\.registry\\]'\n"
    "    in_table=\"/$table/,/^\\s*\\[/\"\n"
    "    folder=$($sudo sed -En \"$in_table s/^\\s*config_path *= *.([^:\\\"']*).*/\\1/p\" $file)\n"
    "    old_form='^[^#]*\\.registry\\.(mirrors\\.|configs\\..*\\.tls)'\n"
    "    if [ -z \"$folder\" ] && $sudo grep -Eq \"$old_form\" $file; then\n"
    "        echo \"$file has mirrors or TLS settings in the old form. Add {url} to those.\" >&2\n"
    "    elif [ -z \"$folder\" ]; then\n"
    "        case $($sudo sed -n 's/^ *version *= *//p' $file) in\n"
    "        '' | 1*) plugin=cri ;;\n"
    "        2*) plugin='\"io.containerd.grpc.v1.cri\"' ;;\n"
    "        *) plugin='\"io.containerd.cri.v1.images\"' ;;\n"
    "        esac\n"
    "        $sudo grep -Eq \"$table\" $file ||\n"
    "            $sudo sed -i \"\\$a [plugins.$plugin.registry]\" $file\n"
    "        $sudo sed -Ei -e \"$in_table { /^\\s*config_path/d }\" \\\n"
    "            -e \"/$table/a config_path = \\\"/etc/containerd/certs.d\\\"\" $file\n"
    "        echo \"Restart containerd, so that it reads $file again.\" >&2\n"
    "    fi\n";

/* containerd tries the hosts in their order, so the gateway goes before any that are there. */
static const char add_hosts[] =
    "        file=${folder:-/etc/containerd/certs.d}/$namespace/hosts.toml\n"
    "        $sudo mkdir -p \"${file%/*}\"\n"
    "        [ -s \"$file\" ] || echo | $sudo tee \"$file\" >/dev/null\n"
    "        ours='[host.\"{url}\"]\\ncapabilities = [\"pull\", \"resolve\"]'\n"
    "        $sudo grep -qF '[host.\"{url}\"]' \"$file\" ||\n"
    "            $sudo sed -i -e \"/^\\s*\\[host\\./ { s#^#$ours\\n#; :rest; n; b rest }\" \\\n"
    "                -e \"\\$a $ours\" \"$file\"\n"
    "    done\n"
    "fi\n";

/* Docker takes mirrors only of Docker Hub, and a shell cannot safely edit its JSON. */
static const char advise_docker[] =
    "# For Docker, add this to /etc/docker/daemon.json and restart it:\n"
    "#   \"registry-mirrors\": [\"{url}\"]\n";

static void write_commands(struct setup_script *script)
{
    const struct authorities *namespaces = &script->registry->config->namespaces;
    struct buffer registry = {0};
    oci_write_namespace(&registry, script->registry);
    bool serves_docker_hub = span_equals(buffer_span(&registry), SPAN("docker.io"));
    buffer_printf(&script->text, SETUP_FIND_SUDO "registry='%s'\n", buffer_text(&registry));
    buffer_free(&registry);

    setup_print(script, start_podman);
    buffer_printf(&script->text, "        'insecure = %s' |\n",
                  script->url.secure ? "false" : "true");
    setup_print(script, end_podman);

    setup_print(script, set_config_path);
    setup_print(script, "    for namespace in \"$registry\"");
    for (size_t i = 0; i < namespaces->count; i++) {
        const struct authority *namespace = &namespaces->items[i];
        buffer_printf(&script->text, namespace->port ? " '%.*s:%u'" : " '%.*s'",
                      SPAN_ARGS(namespace->host), namespace->port);
        serves_docker_hub |= span_matches(namespace->host, SPAN("docker.io"));
    }
    setup_print(script, "; do\n");
    setup_print(script, add_hosts);

    if (serves_docker_hub)
        setup_print(script, advise_docker);
}

const struct setup_template oci_setup = {.title = "for Podman, containerd and Docker",
                                         .write = write_commands};
