"""Compares generated text with the files on disk, and brings them into line.

Paths are relative to `root`. The `owned` folders hold generated files alone, so any other file in
them is left over from a source that has gone.
"""

from collections.abc import Mapping, Sequence
from pathlib import Path


def drift(root: Path, files: Mapping[str, str], owned: Sequence[str] = ()) -> list[str]:
    return [f"{path} is out of date" for path in _outdated(root, files)] + [
        f"{path} is no longer generated" for path in _leftovers(root, files, owned)
    ]


def update(root: Path, files: Mapping[str, str], owned: Sequence[str] = ()) -> list[str]:
    """Returns a line for each change."""
    outdated, leftovers = _outdated(root, files), _leftovers(root, files, owned)
    for path in outdated:
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(files[path].encode())
    for path in leftovers:
        (root / path).unlink()
    return [f"wrote {path}" for path in outdated] + [f"removed {path}" for path in leftovers]


def _outdated(root: Path, files: Mapping[str, str]) -> list[str]:
    return [
        path
        for path, text in files.items()
        if not (root / path).is_file() or (root / path).read_bytes() != text.encode()
    ]


def _leftovers(root: Path, files: Mapping[str, str], owned: Sequence[str]) -> list[str]:
    present = (path for folder in owned for path in (root / folder).rglob("*") if path.is_file())
    return sorted({path.relative_to(root).as_posix() for path in present} - files.keys())
