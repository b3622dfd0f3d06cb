"""Stand-ins for the images that kind and the project's Dockerfiles would pull."""

import re
import shutil
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.kind.rig.parts import KUBERNETES

NODE = f"hesrpt-node:v{KUBERNETES}"
FILES = Path(__file__).with_name("node")
# `runc-confined` mounts this in every container, so no image has to hold gigabytes of PyTorch.
LIBRARIES = Path("/opt/libraries")

_SERVERS = ("kube-apiserver", "kube-controller-manager", "kube-scheduler")
_PYTHON = f"""FROM scratch
ADD root.tar /
ENV PATH={LIBRARIES}/torch/bin:/usr/local/bin:/usr/sbin:/usr/bin LANG=C.UTF-8
RUN printf '[global]\\nno-index = true\\nfind-links = {LIBRARIES}/wheels\\n' > /etc/pip.conf \\
 && echo 'import sys; sys.path.insert(0, "{LIBRARIES}/torch")' \\
      > /usr/lib/python3/dist-packages/torch.pth
"""


def build_python(filesystem):
    """On this base, pip finds PyTorch installed. A virtual environment does not see it."""
    with _scratch() as context:
        shutil.copy(filesystem, context / "root.tar")
        (context / "Dockerfile").write_text(_PYTHON)
        _output("docker", "build", "--tag=python:3.11-slim", context)


def build_node(filesystem, programs, etcd):
    """It holds the images that kubeadm asks for, and the examples' busybox."""
    asked_for = _output(
        programs / "kubeadm", "config", "images", "list", f"--kubernetes-version={KUBERNETES}"
    )
    names = {re.search(r"([\w-]+):", image)[1]: image for image in asked_for.split()}
    _build_program(names["etcd"], etcd)
    for server in _SERVERS:
        _build_program(names[server], programs / server)
    _build_program(names["pause"], shutil.which("catatonit"), '["catatonit", "-P"]')
    _build_kube_proxy(names["kube-proxy"], programs)
    _build_coredns(names["coredns"], programs)
    _build_busybox("busybox:1.37")

    control_plane = [names.pop(name) for name in ("etcd", *_SERVERS)]
    with _scratch() as context:
        shutil.copytree(FILES, context, dirs_exist_ok=True)
        shutil.copy(filesystem, context / "root.tar")
        for name in ("kubeadm", "kubelet", "kubectl"):
            shutil.copy(programs / name, context)
        _output("docker", "save", "-o", context / "control-plane.tar", *control_plane)
        _output("docker", "save", "-o", context / "every-node.tar", *names.values(), "busybox:1.37")
        arguments = (f"--build-arg=VERSION=v{KUBERNETES}", f"--build-arg=PAUSE={names['pause']}")
        _output("docker", "build", *arguments, f"--tag={NODE}", context)


def _build_program(name, program, entrypoint="[]"):
    with _image(name, program, entrypoint=entrypoint):
        pass


def _build_kube_proxy(name, programs):
    iptables = Path("/usr/sbin/xtables-nft-multi")
    [extensions] = Path("/usr/lib").glob("*/xtables")
    with _image(name, programs / "kube-proxy", iptables) as root:
        for extension in extensions.glob("*.so"):
            _copy_in(root, extension)
        _copy_in(root, Path("/lib", extensions.parent.name, "libm.so.6"))
        for family in ("iptables", "ip6tables"):
            for suffix in ("", "-save", "-restore"):
                (root / "bin" / f"{family}{suffix}").symlink_to(iptables.name)
        (root / "usr/local/bin").mkdir(parents=True)
        (root / "usr/local/bin/kube-proxy").symlink_to("/bin/kube-proxy")


def _build_coredns(name, programs):
    """conda-forge's is too old for kubeadm's Corefile, so a shell drops kubeadm's arguments."""
    entrypoint = '["busybox", "sh", "-c", "exec coredns -conf /Corefile", "sh"]'
    with _image(name, programs / "coredns", shutil.which("busybox"), entrypoint=entrypoint) as root:
        shutil.copy(FILES / "Corefile", root)


def _build_busybox(name):
    with _image(name, shutil.which("busybox")) as root:
        for applet in set(_output("busybox", "--list").split()) - {"busybox"}:
            (root / "bin" / applet).symlink_to("busybox")


@contextmanager
def _image(name, *programs, entrypoint="[]"):
    """Yields a root filesystem with the programs and their libraries, then makes it an image."""
    with _scratch() as scratch:
        root = scratch / "root"
        (root / "bin").mkdir(parents=True)
        # conda-forge's programs need the loader, though ldd calls them static.
        _copy_in(root, Path(re.search(r"/\S*ld-linux\S*", _output("ldd", "/bin/sh"))[0]))
        for program in programs:
            shutil.copy(program, root / "bin")
            linked = subprocess.run(["ldd", program], capture_output=True, text=True).stdout
            for library in re.findall(r"\s(/(?:usr/)?lib\S*)", linked):
                _copy_in(root, Path(library))
        yield root
        _output("tar", "--create", f"--file={scratch}/root.tar", f"--directory={root}", ".")
        changes = ("--change=ENV PATH=/bin", f"--change=ENTRYPOINT {entrypoint}")
        _output("docker", "import", *changes, scratch / "root.tar", name)


def _copy_in(root, file):
    target = root / file.relative_to("/")
    target.parent.mkdir(parents=True, exist_ok=True)
    shutil.copy(file, target)


@contextmanager
def _scratch():
    with tempfile.TemporaryDirectory() as folder:
        yield Path(folder)


def _output(*command):
    done = subprocess.run([*map(str, command)], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout
