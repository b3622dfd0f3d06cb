"""Decides, as git would, whether a .gitignore leaves out one file or folder.

pathspec translates each pattern. It also matches everything below a folder that matches, which is
wrong once a deeper file has taken that folder back in. So a rule here matches only the entry
itself, and the caller decides what becomes of the entries in a folder that is left out.
"""

import os
import re
import subprocess
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

from pathspec import GitIgnoreSpec, RegexPattern

from hesrpt.model.errors import InputError


class Rule(NamedTuple):
    folder: Path
    """The pattern is relative to this."""
    pattern: RegexPattern
    only_folders: bool

    def matches(self, path: Path, *, is_folder: bool) -> bool:
        if self.only_folders and not is_folder:
            return False
        found = self.pattern.match_file("/".join(path.parts[len(self.folder.parts) :]))
        # The pattern's only named group is the slash after a folder above the entry.
        return found is not None and not any(found.match.groupdict().values())


def verdict(rules: Sequence[Rule], path: Path, *, is_folder: bool) -> bool | None:
    """Whether the last rule that matches leaves the path out. None if no rule matches."""
    matching = (rule for rule in reversed(rules) if rule.matches(path, is_folder=is_folder))
    return next((rule.pattern.include for rule in matching), None)


def rules_of(folder: Path, lines: Iterable[str]) -> Iterator[Rule]:
    for line in lines:
        only_folders = line.rstrip(" ").endswith("/")
        try:
            spec = GitIgnoreSpec.from_lines([line.rstrip(" ")[:-1] if only_folders else line])
        except ValueError:
            continue  # git too passes over a pattern that it cannot read.
        for pattern in spec.patterns:
            if isinstance(pattern, RegexPattern) and pattern.include is not None:
                yield Rule(folder, pattern, only_folders)


def rules_in(folder: Path, file: str) -> list[Rule]:
    return list(rules_of(folder, lines_in(folder, file)))


def folders_reached_into(folder: Path, lines: Iterable[str]) -> Iterator[Path]:
    """The folders that the lines spell out on the way to what they take back, as in !data/x.csv."""
    for line in lines:
        if line.startswith("!"):
            spelt_out = re.split(r"[*?\[\\]", line[1:].rstrip(" /"))[0].rpartition("/")[0]
            path = Path(spelt_out.lstrip("/"))
            yield from (folder / each for each in (path, *path.parents))


def tracked_by_git(folder: Path) -> set[Path]:
    """The files below the folder that git tracks, and their folders. No ignore rule applies to
    those. Empty outside a repository, or where git is not installed."""
    command = ["git", "-c", "core.fsmonitor=false", "ls-files", "-z", "--recurse-submodules"]
    try:
        listed = subprocess.run(command, cwd=folder, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return set()
    files = [Path(name) for name in os.fsdecode(listed).split("\0") if name]
    parents = {file.parent for file in files}
    return {folder / each for each in parents.union(files, *(it.parents for it in parents))}


def lines_in(folder: Path, file: str) -> list[str]:
    if not (folder / file).is_file():
        return []
    text = os.fsdecode((folder / file).read_bytes()).removeprefix("\ufeff")
    if "\0" in text:
        raise InputError(f"--workdir: {folder / file} is not UTF-8 text; save it as that")
    # Beside newlines, a lone carriage return is part of a name, as in macOS's file "Icon\r".
    lines = text.split("\n" if "\n" in text else "\r")
    return [line.removesuffix("\r") for line in lines]


def rules_above(folder: Path) -> list[Rule]:
    """The rules that reach the folder from the repository that it is in, if it is in one."""
    top = next((each for each in (folder, *folder.parents) if (each / ".git").exists()), None)
    if top is None:
        return []
    rules = rules_in(top, ".git/info/exclude")
    for parent in reversed(folder.parents):
        if parent.is_relative_to(top):
            rules += rules_in(parent, ".gitignore")
    # A folder that the repository ignores is no part of it, and was asked for by name.
    inside = (each for each in (folder, *folder.parents) if top in each.parents)
    return [] if any(verdict(rules, each, is_folder=True) for each in inside) else rules
