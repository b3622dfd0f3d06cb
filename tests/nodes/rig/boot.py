"""What a node runs, in its own namespaces: it lays out its files, then starts its daemons.

Every mount here is private to the node, so the machine's own files and settings stay as they are.
"""

import json
import os
import resource
import socket
import subprocess
import sys
from pathlib import Path

from tests.e2e.rig.waiting import until
from tests.nodes.rig import cgroups
from tests.nodes.rig.network import DNS_ADDRESS, GATEWAY, SERVICES, SUBNET, node_address

# The kubelet insists on these. It is shown files that say so, and the kernel is not told.
_SYSCTLS = {
    "vm/overcommit_memory": 1,
    "vm/panic_on_oom": 0,
    "kernel/panic": 10,
    "kernel/panic_on_oops": 1,
    "kernel/keys/root_maxkeys": 1_000_000,
    "kernel/keys/root_maxbytes": 25_000_000,
}


def run(*command, **options):
    return subprocess.run([*map(str, command)], check=True, **options)


def mount_cgroups():
    """Afresh, so that the node's own cgroup is the root of all that it can see."""
    on_v2 = cgroups.version() == 2
    run("umount", "--recursive", "/sys")
    run("mount", "-t", "sysfs", "-o", "ro", "sysfs", "/sys")
    if on_v2:
        run("mount", "-t", "cgroup2", "cgroup2", cgroups.MOUNT)
        cgroups.make_room_for_pods()
        return
    run("mount", "-t", "tmpfs", "tmpfs", cgroups.MOUNT)
    for options in filter(None, cgroups.hierarchies(Path("/proc/self/cgroup").read_text())):
        folder = cgroups.MOUNT / cgroups.folder_name(options)
        named = f"none,{options}" if options.startswith("name=") else options
        run("mount", "--mkdir", "-t", "cgroup", "-o", named, "cgroup", folder)
        if "," in options:
            for controller in options.split(","):
                (cgroups.MOUNT / controller).symlink_to(folder)


def mount_private_files():
    run("mount", "-t", "tmpfs", "tmpfs", "/run")
    run("mount", "--bind", "/proc/sys", "/proc/sys")
    run("mount", "--bind", "/proc/sys/net", "/proc/sys/net")
    run("mount", "-o", "remount,bind,ro", "/proc/sys")
    for name, value in _SYSCTLS.items():
        stand_in, real = Path("/run", name.replace("/", ".")), Path("/proc/sys", name)
        stand_in.write_text(f"{value}\n")
        if real.exists():
            run("mount", "--bind", stand_in, real)
    for name in ("lib", "log", "tmp"):
        Path(name).mkdir()
        run("mount", "--bind", name, f"/var/{name}")
    run("mount", "--make-rshared", "/")


def join_network(number):
    until(lambda: "eth0" in dict(map(reversed, socket.if_nameindex())))
    commands = (
        "link set lo up",
        "link add cni0 type bridge",
        f"link set cni0 address 02:00:00:00:01:{number:02x} up",
        "link set eth0 master cni0 up",
        f"address add {node_address(number)}/16 dev cni0",
        f"route add {SERVICES} via {GATEWAY}",
    )
    run("ip", "-batch", "-", input="\n".join(commands), text=True)
    addresses = {"rangeStart": node_address(number, 2), "rangeEnd": node_address(number, 254)}
    ipam = {
        "type": "host-local",
        "ranges": [[{"subnet": SUBNET, "gateway": GATEWAY, **addresses}]],
        "routes": [{"dst": SERVICES, "gw": GATEWAY}],
    }
    plugins = [{"type": "bridge", "bridge": "cni0", "ipam": ipam}]
    Path("cni").mkdir()
    Path("cni/10.conflist").write_text(
        json.dumps({"cniVersion": "1.0.0", "name": "pods", "plugins": plugins})
    )


def start_containerd(images, libraries):
    spec = json.loads(run("ctr", "oci", "spec", capture_output=True).stdout)
    spec["mounts"] += [
        {"source": source, "destination": path, "type": "bind", "options": ["rbind", "ro"]}
        for path, source in libraries.items()
    ]
    Path("spec.json").write_text(json.dumps(spec))
    here = Path.cwd()
    Path("containerd.toml").write_text(f"""
        version = 2
        [plugins."io.containerd.internal.v1.opt"]
        path = "{here}/opt"
        [plugins."io.containerd.grpc.v1.cri"]
        sandbox_image = "pause:1"
        restrict_oom_score_adj = true  # Root may lack CAP_SYS_RESOURCE.
        disable_apparmor = true
        disable_hugetlb_controller = true
        cni = {{bin_dir = "/usr/lib/cni", conf_dir = "{here}/cni"}}
        [plugins."io.containerd.grpc.v1.cri".containerd.runtimes.runc]
        runtime_type = "io.containerd.runc.v2"
        base_runtime_spec = "{here}/spec.json"
    """)
    with Path("containerd.log").open("w") as log:
        subprocess.Popen(["containerd", "--config=containerd.toml"], stdout=log, stderr=log)
    until(Path("/run/containerd/containerd.sock").exists, 60)
    for archive in Path(images).glob("*.tar"):
        run("ctr", "--namespace=k8s.io", "images", "import", archive)


def become_kubelet(number, binary, kubeconfig):
    configuration = {
        "apiVersion": "kubelet.config.k8s.io/v1beta1",
        "kind": "KubeletConfiguration",
        "containerRuntimeEndpoint": "unix:///run/containerd/containerd.sock",
        "cgroupDriver": "cgroupfs",
        "failCgroupV1": False,
        "failSwapOn": False,
        "protectKernelDefaults": True,
        "oomScoreAdj": 0,
        "maxOpenFiles": resource.getrlimit(resource.RLIMIT_NOFILE)[1],
        "makeIPTablesUtilChains": False,
        "imageGCHighThresholdPercent": 100,
        "evictionHard": {"memory.available": "100Mi"},
        "volumePluginDir": str(Path("volume-plugins").absolute()),
        "resolvConf": "",
        "clusterDNS": [DNS_ADDRESS],
        "clusterDomain": "cluster.local",
        "nodeLeaseDurationSeconds": 12,
        # Only the cluster's own network can reach it.
        "authentication": {"anonymous": {"enabled": True}, "webhook": {"enabled": False}},
        "authorization": {"mode": "AlwaysAllow"},
    }
    Path("kubelet.json").write_text(json.dumps(configuration))
    flags = ("--config=kubelet.json", f"--kubeconfig={kubeconfig}")
    os.execl(binary, binary, *flags, f"--node-ip={node_address(number)}")


def main(folder, number, kubelet, kubeconfig, images, pytorch, frameworks):
    os.chdir(folder)
    socket.sethostname(Path(folder).name)
    mount_cgroups()
    mount_private_files()
    join_network(int(number))
    start_containerd(images, {"/opt/torch": pytorch, "/opt/frameworks": frameworks})
    become_kubelet(int(number), kubelet, kubeconfig)


if __name__ == "__main__":
    main(*sys.argv[1:])
