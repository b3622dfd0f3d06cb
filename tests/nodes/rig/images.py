"""Builds the cluster's images with buildah, from local parts and with no network."""

import shutil
import subprocess

from hesrpt import __version__
from tests.e2e.rig.binaries import ROOT
from tests.nodes.rig import parts

_PAUSE = """FROM scratch
COPY catatonit /
USER 65535:65535
ENTRYPOINT ["/catatonit", "-P"]
"""
_BUSYBOX = """FROM scratch
COPY busybox /bin/
RUN ["/bin/busybox", "--install", "-s", "/bin"]
ENV PATH=/bin
"""
_PYTHON = """FROM scratch
ADD root.tar /
ENV PATH=/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin LANG=C.UTF-8
"""
# Every container has the libraries mounted, so on this base `pip install` has nothing to do.
_PYTHON_WITH_TORCH = """FROM python:3.11-slim
ENV PATH=/opt/torch/bin:$PATH PYTHONPATH=/opt/torch:/opt/frameworks
"""


def build_images(folder):
    """Leaves an archive of each in the folder, for nodes to load."""
    builder = _Builder(folder)
    builder.from_text("pause:1", _PAUSE, shutil.which("catatonit"))
    builder.from_text("busybox:1.37", _BUSYBOX, shutil.which("busybox"))
    builder.from_text("python:3.11-slim", _PYTHON, parts.base_filesystem())
    builder.from_text("python:torch", _PYTHON_WITH_TORCH)
    builder.build(f"hesrpt:{__version__}", ROOT / "deploy" / "Dockerfile", ROOT)
    tutorial = ROOT / "manifests" / "tutorial"
    builder.build("trainer:1", tutorial / "Dockerfile", tutorial, "--build-arg=BASE=python:torch")
    examples = ROOT / "manifests" / "examples" / "training"
    builder.build("examples:1", examples / "Dockerfile", examples, "--build-arg=BASE=python:torch")
    builder.save("pause:1", "busybox:1.37", f"hesrpt:{__version__}", "trainer:1", "examples:1")


class _Builder:
    def __init__(self, folder):
        self._folder = folder
        self._scratch = folder / "scratch"
        self._scratch.mkdir(parents=True)
        (self._scratch / "pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")

    def from_text(self, name, dockerfile, *files):
        context = self._scratch / name.replace(":", "-")
        context.mkdir()
        (context / "Dockerfile").write_text(dockerfile)
        for file in files:
            shutil.copy(file, context)
        self.build(name, context / "Dockerfile", context)

    def build(self, name, dockerfile, context, *flags):
        mounts = {
            "/wheels": parts.wheels(),
            "/opt/torch": parts.pytorch(),
            "/opt/frameworks": parts.framework_packages(),
            "/etc/pip.conf": self._scratch / "pip.conf",
        }
        volumes = (f"--volume={source}:{target}:ro" for target, source in mounts.items())
        offline = ("--pull-never", "--isolation=chroot", *volumes)
        self._buildah("build", *offline, *flags, f"--file={dockerfile}", f"--tag={name}", context)

    def save(self, *names):
        for name in names:
            archive = self._folder / f"{name.partition(':')[0]}.tar"
            self._buildah("push", name, f"docker-archive:{archive}:{name}")
        shutil.rmtree(self._scratch)

    def _buildah(self, *arguments):
        storage = (f"--root={self._scratch}/root", f"--runroot={self._scratch}/run")
        # It keeps a cache in /var/lib whatever it is told, so it is given one that vanishes.
        private = ("sh", "-c", 'mount -t tmpfs tmpfs /var/lib && exec "$@"', "sh")
        buildah = ("buildah", *storage, "--storage-driver=overlay")
        done = subprocess.run(
            ["unshare", "--mount", "--net", *private, *buildah, *map(str, arguments)],
            env={"PATH": "/usr/sbin:/usr/bin:/sbin:/bin", "TMPDIR": str(self._scratch)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
