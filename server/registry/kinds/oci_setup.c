/* The commands that point the clients of images at this gateway. */
#include "server/registry/kinds/oci_route.h"

const struct setup_template oci_setup = {
    .write_value = oci_write_namespace,
    .title = "for Podman, containerd and Docker",
    .commands = "# Podman, CRI-O, Buildah and skopeo\n"
                "sudo mkdir -p /etc/containers/registries.conf.d\n"
                "sudo tee /etc/containers/registries.conf.d/cachectl-{name}.conf <<'END'\n"
                "[[registry]]\nlocation = \"{origin}\"\n"
                "[[registry.mirror]]\nlocation = \"{place}\"\ninsecure = {insecure}\n"
                "END\n"
                "# containerd\n"
                "sudo mkdir -p /etc/containerd/certs.d/{origin}\n"
                "sudo tee /etc/containerd/certs.d/{origin}/hosts.toml <<'END'\n"
                "[host.\"{url}\"]\ncapabilities = [\"pull\", \"resolve\"]\n"
                "END\n"
                "# Docker takes mirrors only of Docker Hub. Add this to /etc/docker/daemon.json:\n"
                "#   \"registry-mirrors\": [\"{url}\"]\n",
};
