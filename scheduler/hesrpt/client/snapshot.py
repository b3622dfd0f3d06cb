"""Packs the folder of `submit --workdir` into one archive, which is the same for the same files.

An entry is left out if .hesrptignore says so. Where that file is silent, it is left out if git
ignores it, if its name is that of a credential, or if it is a tool's own. Links are packed as links
and never followed, so nothing outside the folder can be shipped by accident.

The user's global git ignore file is not read. Credentials are told by their names alone.
"""

import gzip
import io
import os
import stat
import tarfile
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from enum import Enum, auto
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from hesrpt.backends.kube.manifests.workdir import LARGEST_ARCHIVE
from hesrpt.client.ignore_rules import (
    Rule,
    folders_reached_into,
    lines_in,
    rules_above,
    rules_in,
    rules_of,
    tracked_by_git,
    verdict,
)
from hesrpt.client.text import one_line
from hesrpt.model.errors import InputError, quoted

OWN_IGNORE_FILE = ".hesrptignore"
# These two are checked before any file is read, so that a dataset is refused at once.
LARGEST_FOLDER = 64 * 2**20
MOST_ENTRIES = 20_000

_OF_TOOLS = (".git", ".hg", ".svn", "__pycache__/", ".ipynb_checkpoints/", ".DS_Store")
_MARKS_OF_AN_ENVIRONMENT = ("pyvenv.cfg", "conda-meta")
_CREDENTIALS = (
    *("*.env", ".env.*", "!.env.example", "!.env.sample", "!.env.template", ".envrc"),
    *(".netrc", ".pypirc", ".npmrc", ".git-credentials", "kubeconfig", "*.kubeconfig"),
    *(".ssh/", ".aws/", ".kube/", ".gnupg/", "id_rsa", "id_ecdsa", "id_ed25519", "*.pem", "*.key"),
)
# Every file gets this time, 2020-01-01. tar warns of much earlier ones, and zip refuses them.
_MODIFIED = 1_577_836_800
_NAMED = 5


class Snapshot(NamedTuple):
    archive: bytes
    """A tar file, compressed with gzip."""
    paths: frozenset[str]


class _Entry(NamedTuple):
    path: Path
    name: str
    """Its path within the folder."""
    status: os.stat_result

    @property
    def size(self) -> int:
        return self.status.st_size if stat.S_ISREG(self.status.st_mode) else 0


def snapshot_of(
    folder: str | Path, notify: Callable[[str], None], command: Sequence[str] = ()
) -> Snapshot:
    """`command` is only searched for files of the folder that the pod would not find."""
    try:
        root = Path(folder).expanduser().resolve()
        if not (os.fspath(folder) and root.is_dir()):
            raise InputError(f"--workdir: {quoted(os.fspath(folder), 200)} is not a folder")
        walk = _Walk(root)
        entries = _within_limits(walk.entries(root, rules_above(root), []))
        if all(stat.S_ISDIR(each.status.st_mode) for each in entries):
            raise InputError(f"--workdir: {root} has no file to ship; each is ignored, if any")
        archive = _packed(root, entries)
    except (OSError, RuntimeError) as error:
        raise InputError(
            f"--workdir: {error}. Make it readable, or list it in {OWN_IGNORE_FILE}"
        ) from None
    if walk.credentials:
        notify(
            f"Left out of the workdir, since they may hold credentials: {_few(walk.credentials)}. "
            f"Pass those with --secret, or ship one with the line !NAME in {OWN_IGNORE_FILE}."
        )
    shipped = {root, *(each.path for each in entries)}
    links = (each for each in entries if stat.S_ISLNK(each.status.st_mode))
    if loose := [each.name for each in links if _destination(each.path) not in shipped]:
        notify(f"These links are shipped, but what they point to is not: {_few(loose)}.")
    for word in command:
        path = Path(os.path.normpath(root / word))
        if path.is_relative_to(root) and os.path.lexists(path):
            _check_is_found(word, path.relative_to(root), _destination(path) in shipped, notify)
    return Snapshot(archive, frozenset(each.name for each in entries))


def _check_is_found(word: str, path: Path, is_shipped: bool, notify: Callable[[str], None]) -> None:
    if not is_shipped:
        notify(f"The command names {quoted(word, 200)}, which is left out of the workdir.")
    elif Path(word).is_absolute():
        notify(
            f"The command names {quoted(word, 200)}, a path of this machine. In the pod that is "
            f"{quoted(path.as_posix(), 200)}."
        )


class _Shipped(Enum):
    """How much of an entry is shipped. Only for a folder do the first two differ."""

    ALL = auto()
    WHAT_GIT_TRACKS = auto()
    NOTHING = auto()


class _Walk:
    def __init__(self, root: Path) -> None:
        self.credentials: list[str] = []
        """The entries that were left out only because of their names."""
        self._root = root
        self._of_tools = list(rules_of(root, _OF_TOOLS))
        self._of_credentials = list(rules_of(root, _CREDENTIALS))
        self._reached_into: set[Path] = set()

    def entries(
        self, folder: Path, of_git: list[Rule], own: list[Rule], above: _Shipped = _Shipped.ALL
    ) -> Iterator[_Entry]:
        """The rules are those of the folders above this one. A folder that is left out is entered
        only for what git tracks in it, or what .hesrptignore takes back by its path."""
        if (folder / ".git").exists():
            # A submodule has only its own rules.
            of_git = rules_above(folder)
        of_git = of_git + rules_in(folder, ".gitignore")
        own_lines = lines_in(folder, OWN_IGNORE_FILE)
        own = [*own, *rules_of(folder, own_lines)]
        self._reached_into.update(folders_reached_into(folder, own_lines))
        for path in sorted(folder.iterdir()):
            entry = _Entry(path, path.relative_to(self._root).as_posix(), path.lstat())
            kind = stat.S_IFMT(entry.status.st_mode)
            if kind not in (stat.S_IFDIR, stat.S_IFREG, stat.S_IFLNK):
                continue
            shipped, is_folder = self._shipped_of(entry, of_git, own, above), kind == stat.S_IFDIR
            if shipped is not _Shipped.NOTHING or (is_folder and path in self._reached_into):
                yield entry
                if is_folder:
                    yield from self.entries(path, of_git, own, shipped)

    def _shipped_of(
        self, entry: _Entry, of_git: list[Rule], own: list[Rule], above: _Shipped
    ) -> _Shipped:
        path, is_folder = entry.path, stat.S_ISDIR(entry.status.st_mode)
        if (chosen := verdict(own, path, is_folder=is_folder)) is not None:
            return _Shipped.NOTHING if chosen else _Shipped.ALL
        if above is _Shipped.NOTHING or verdict(self._of_tools, path, is_folder=is_folder):
            return _Shipped.NOTHING
        is_ignored = above is _Shipped.WHAT_GIT_TRACKS or verdict(of_git, path, is_folder=is_folder)
        if is_ignored and path not in self._tracked:
            return _Shipped.NOTHING
        if is_folder and any((path / mark).exists() for mark in _MARKS_OF_AN_ENVIRONMENT):
            return _Shipped.NOTHING
        if verdict(self._of_credentials, path, is_folder=is_folder):
            self.credentials.append(entry.name)
            return _Shipped.NOTHING
        return _Shipped.WHAT_GIT_TRACKS if is_ignored else _Shipped.ALL

    @cached_property
    def _tracked(self) -> set[Path]:
        return tracked_by_git(self._root)


def _within_limits(found: Iterator[_Entry]) -> list[_Entry]:
    entries: list[_Entry] = []
    for entry in found:
        entries.append(entry)
        if len(entries) > MOST_ENTRIES:
            counts = Counter(each.name.partition("/")[0] for each in entries)
            fullest = _few([f"{name} ({count:,})" for name, count in counts.most_common(3)])
            raise _too_large(f"over {MOST_ENTRIES:,} files. Most are in {fullest}")
    if (size := sum(each.size for each in entries)) > LARGEST_FOLDER:
        raise _too_large(
            f"{_amount(size)} of files, over the limit of {_amount(LARGEST_FOLDER)} "
            f"({_amount(LARGEST_ARCHIVE)} once compressed). {_largest(entries)}"
        )
    return entries


def _packed(root: Path, entries: Sequence[_Entry]) -> bytes:
    archive = io.BytesIO()
    with (
        gzip.GzipFile(fileobj=archive, mode="wb", compresslevel=6, mtime=0) as compressed,
        tarfile.open(fileobj=compressed, mode="w", format=tarfile.GNU_FORMAT) as tar,
    ):
        for entry in entries:
            if archive.tell() > LARGEST_ARCHIVE:
                break
            tar.addfile(*_member(root, entry))
    if archive.tell() > LARGEST_ARCHIVE:
        limit = _amount(LARGEST_ARCHIVE)
        raise _too_large(f"more than the limit of {limit} once compressed. {_largest(entries)}")
    return archive.getvalue()


def _member(root: Path, entry: _Entry) -> tuple[tarfile.TarInfo, io.BytesIO | None]:
    """Any user may read it, since the pod's user is not the laptop's."""
    member, mode = tarfile.TarInfo(entry.name), entry.status.st_mode
    member.mtime, member.mode = _MODIFIED, 0o755
    if stat.S_ISDIR(mode):
        member.type = tarfile.DIRTYPE
        return member, None
    if stat.S_ISLNK(mode):
        member.type, target = tarfile.SYMTYPE, entry.path.readlink()
        # The folder has another path in the pod, so a link within it must be relative.
        if (destination := _destination(entry.path)).is_relative_to(root):
            target = Path(os.path.relpath(destination, entry.path.parent))
        member.linkname = target.as_posix()
        return member, None
    content = entry.path.read_bytes()
    member.size, member.mode = len(content), 0o755 if mode & stat.S_IXUSR else 0o644
    return member, io.BytesIO(content)


def _destination(link: Path) -> Path:
    # Path.resolve would raise on links that point at each other.
    return Path(os.path.realpath(link))


def _too_large(what: str) -> InputError:
    return InputError(
        f"--workdir: the folder has {what}. List what the job does not need in .gitignore or "
        f"{OWN_IGNORE_FILE}, and keep data on a claim (--volume)"
    )


def _largest(entries: Sequence[_Entry]) -> str:
    largest = sorted((each for each in entries if each.size), key=lambda each: -each.size)
    named = [f"{each.name} ({_amount(each.size)})" for each in largest[:_NAMED]]
    return f"The largest files are {_few(named)}"


def _few(names: Sequence[str]) -> str:
    more = f" and {len(names) - _NAMED} more" if len(names) > _NAMED else ""
    return ", ".join(map(one_line, names[:_NAMED])) + more


def _amount(size: float) -> str:
    for unit, name in ((2**30, "GiB"), (2**20, "MiB"), (2**10, "KiB")):
        if size >= unit:
            return f"{round(size / unit, 1):g} {name}"
    return f"{size} B"
