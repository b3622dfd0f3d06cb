"""Checkpoints that are whole or ignored.

A checkpoint is a folder. Once its files are on the disk, a seal is written beside them that lists
their sizes and says where the training stood. A folder with no seal, or whose files differ from
it, is one that a kill interrupted.

    FOLDER/elastic/1-7/hesrpt.json        the seventh save of the script's first training
    FOLDER/checkpoint-500/hesrpt.json     a Hugging Face Trainer's own save, sealed as well
"""

from __future__ import annotations

import json
import os
import shutil
import time
import uuid
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from hesrpt.elastic.errors import RefusedError
from hesrpt.elastic.group import Group, say

SEAL = "hesrpt.json"
FORMAT = 1

# The one before the newest is kept too, in case the newest is damaged later.
_KEPT = 2
# NFS may take this long to show one machine what another wrote.
_VISIBLE_WITHIN = 30.0
# A script may train several times in one folder, as for cross-validation.
_trainings_begun: Counter[Path] = Counter()


class Checkpoint(NamedTuple):
    path: Path
    number: int
    """Counts this training's saves."""
    record: dict[str, Any]


class Checkpoints:
    """Those of one training. Only rank 0 writes."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        if "://" in str(folder):
            raise RefusedError(f"Checkpoints need a folder that is mounted, and {folder} is a URL.")
        self.folder = Path(folder).resolve()
        _check_outlives_pod(self.folder)
        _trainings_begun[self.folder] += 1
        self._training = _trainings_begun[self.folder]
        self._own = self.folder / "elastic"

    def newest(self, group: Group) -> Checkpoint | None:
        """Rank 0 chooses it, and the other ranks must see the same folder."""
        found: Checkpoint | None = None
        witness = self._own / f".shared-{uuid.uuid4().hex}"
        if group.rank == 0:
            self._own.mkdir(parents=True, exist_ok=True)
            found = self._newest_whole()
            witness.touch()
        found, witness = group.gather((found, witness))[0]
        is_shared = all(group.gather(_appears(self._own / witness.name)))
        if group.rank == 0:
            witness.unlink()
        if not is_shared:
            raise RefusedError(
                f"The replicas do not share {self.folder}, so they could not resume together. "
                "Keep checkpoints on storage that all of them mount, such as a ReadWriteMany claim."
            )
        return found._replace(path=self.folder / found.path) if found else None

    def new_folder(self, number: int) -> Path:
        return self._own / f"{self._training}-{number}"

    def seal(self, path: Path, number: int, record: dict[str, Any]) -> None:
        files = [each for each in path.rglob("*") if each.is_file() and each.name != SEAL]
        for file in files:
            _flush(file)
        sizes = {str(each.relative_to(path)): each.stat().st_size for each in files}
        seal = {"format": FORMAT, "training": self._training, "number": number, "files": sizes}
        (path / SEAL).write_text(json.dumps(seal | {"record": record}, indent=1))
        _flush(path / SEAL)

    def remove_older(self, number: int, *, finished: bool) -> None:
        """Removes this helper's earlier saves. A framework's own are the framework's to remove."""
        kept = {self.new_folder(number - age) for age in range(1 if finished else _KEPT)}
        for path in set(self._own.glob(f"{self._training}-*")) - kept:
            shutil.rmtree(path, ignore_errors=True)

    def _newest_whole(self) -> Checkpoint | None:
        """Its path is relative, since another rank may mount the folder elsewhere."""
        whole = []
        for path in (*self._own.glob(f"{self._training}-*"), *self.folder.glob("checkpoint-*")):
            seal = _read_seal(path)
            if seal is None:
                say(f"ignoring {path}, which is not a whole checkpoint of hesrpt.elastic")
            elif seal["training"] == self._training:
                whole.append(
                    Checkpoint(path.relative_to(self.folder), seal["number"], seal["record"])
                )
        return max(whole, key=lambda each: each.number, default=None)


def _read_seal(path: Path) -> dict[str, Any] | None:
    """None unless the folder is whole. A disk that fails to answer is an error, and not a no."""
    try:
        seal: dict[str, Any] = json.loads((path / SEAL).read_bytes())
        if seal["format"] > FORMAT:
            raise RefusedError(f"{path} was saved by a newer hesrpt. Use that version to resume.")
        is_whole = all((path / name).stat().st_size == size for name, size in seal["files"].items())
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return None
    return seal if is_whole else None


def _check_outlives_pod(folder: Path) -> None:
    """`submit --torchrun` lists the paths of the pod's writable claims in HESRPT_CLAIMS."""
    if "HESRPT_CLAIMS" not in os.environ:
        return
    claims = [Path(each).resolve() for each in os.environ["HESRPT_CLAIMS"].split(":") if each]
    if not any(folder.is_relative_to(claim) for claim in claims):
        where = f"Use a folder under {claims[0]}" if claims else "Submit with --checkpoints CLAIM"
        example = (claims[0] if claims else Path("/checkpoints")) / os.environ["HESRPT_JOB"]
        raise RefusedError(
            f"Checkpoints in {folder} would be lost with the pod at the first resize. {where}, "
            f"and set the script's output_dir, default_root_dir or checkpoints to {example}."
        )


def _appears(path: Path) -> bool:
    deadline = time.monotonic() + _VISIBLE_WITHIN
    while not path.exists() and time.monotonic() < deadline:
        time.sleep(0.2)
    return path.exists()


def _flush(file: Path) -> None:
    descriptor = os.open(file, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
