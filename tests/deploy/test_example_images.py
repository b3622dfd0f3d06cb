import re
import subprocess

from tests.deploy.sources import ROOT


def test_the_examples_images_take_pytorch_without_cuda():
    dockerfiles = [file.read_text() for file in (ROOT / "manifests").rglob("Dockerfile")]

    assert dockerfiles
    for text in dockerfiles:
        defaults = dict(re.findall(r"^ARG (\w+)=(.*)", text, re.M))
        # The first install, since a later one finds PyTorch there and leaves it.
        first = re.search(r"pip install .*", text)[0]
        expanded = subprocess.check_output(["/bin/sh", "-c", f"echo {first}"], env=defaults)
        assert re.search(rb"--index-url \S+/whl/cpu torch$", expanded)
