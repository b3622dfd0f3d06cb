"""YAML documents, read as kubectl reads them, and refusing what would be misread or explode."""

import re
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import yaml

from hesrpt.model.collector import collector_paused
from hesrpt.model.errors import quoted
from hesrpt.study.reading.source import MIB, Source, printable

MAX_YAML_BYTES = 16 * MIB
MAX_VALUES = 1_000_000
MAX_DEPTH = 64

_TAG = "tag:yaml.org,2002:"
_NUMBERS = {
    "int": r"[-+]?(?:0|[1-9][0-9]{0,30})$",
    "float": r"(?:[-+]?(?:[0-9]+\.[0-9]*|\.[0-9]+|[0-9]+(?=[eE]))(?:[eE][-+]?[0-9]+)?"
    r"|[-+]?\.(?:inf|Inf|INF)|\.(?:nan|NaN|NAN))$",
}
_BaseLoader: Any = getattr(yaml, "CSafeLoader", yaml.SafeLoader)


class _Loader(_BaseLoader):  # type: ignore[misc]
    """PyYAML alone reads 1:30 as 90, 010 as 8, and 1e3 as text."""


_Loader.yaml_implicit_resolvers = {
    first: [rule for rule in rules if not rule[0].endswith((":int", ":float", ":timestamp"))]
    for first, rules in yaml.SafeLoader.yaml_implicit_resolvers.items()
}
for _name, _pattern in _NUMBERS.items():
    _Loader.add_implicit_resolver(_TAG + _name, re.compile(_pattern), list("+-.0123456789"))


class Document(NamedTuple):
    """A value, and the parse tree that knows its lines."""

    value: Any
    node: yaml.Node

    def child(self, key: str | int) -> "Document":
        return Document(self.value[key], _child(self.node, str(key))[1])

    def line_of(self, path: Iterable[str] = ()) -> int:
        """The line of a field, or of the nearest one above it that exists."""
        place = node = self.node
        for key in path:
            inner_place, inner = _child(node, key)
            if inner is node:
                break
            place, node = inner_place, inner
        return int(place.start_mark.line) + 1


def _child(node: yaml.Node, key: str) -> tuple[yaml.Node, yaml.Node]:
    if isinstance(node, yaml.SequenceNode) and key.isdecimal() and int(key) < len(node.value):
        return node.value[int(key)], node.value[int(key)]
    pairs = node.value if isinstance(node, yaml.MappingNode) else ()
    return next(((name, value) for name, value in pairs if name.value == key), (node, node))


def looks_like_yaml(source: Source) -> bool:
    """Whether it has the keys of a manifest or a speedup block. JSON is YAML too."""
    keys = r"""["']?(?:apiVersion|kind|metadata|spec|speedup|items)["']?\s*:"""
    start = source.text[:65536]
    return bool(re.search(rf"(?m)^(?:- )?{keys}|\A\s*(?:\[\s*)?\{{", start))


def read_documents(source: Source) -> Iterator[Document]:
    if len(source.text) > MAX_YAML_BYTES:
        raise source.error(f"YAML is read up to {MAX_YAML_BYTES // MIB} MiB: use CSV for more")
    text = source.text.replace("\xa0", " ")
    loader = _Loader(text)
    line = 1
    try:
        _check_extent(source, yaml.parse(text, _Loader))
        while loader.check_node():
            with collector_paused():
                node = loader.get_node()
                line = node.start_mark.line + 1
                _check_keys(source, node)
                value = _construct(source, loader, node)
            if value is not None:
                yield Document(value, node)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else line
        has_tab = re.match(r" *\t", text.split("\n")[min(line - 1, text.count("\n"))])
        cause = "indent with spaces, not tabs" if has_tab else printable(str(error.problem))[:200]
        raise source.error(f"not valid YAML: {cause}", line) from None
    except yaml.YAMLError as error:
        raise source.error(f"not valid YAML: {str(error).splitlines()[0]}") from None


def _construct(source: Source, loader: _Loader, node: yaml.Node) -> Any:
    try:
        return loader.construct_document(node)
    except (ValueError, KeyError, AttributeError, IndexError, OverflowError):
        cause = "not valid YAML: a value in this document does not fit its !!tag"
        raise source.error(cause, node.start_mark.line + 1) from None


def _check_extent(source: Source, events: Iterable[Any]) -> None:
    """Count values as if aliases were written out, before anything is built from them."""
    total = 0
    anchored: dict[str | None, int] = {}
    open_collections: list[tuple[str | None, int]] = []
    for event in events:
        if isinstance(event, yaml.AliasEvent):
            is_cycle = any(anchor == event.anchor for anchor, _ in open_collections)
            total += MAX_VALUES if is_cycle else anchored.get(event.anchor, 1)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, total_before = open_collections.pop()
            anchored[anchor] = total - total_before
        else:
            if isinstance(event, yaml.CollectionStartEvent):
                open_collections.append((event.anchor, total))
            total += 1
        if total > MAX_VALUES or len(open_collections) > MAX_DEPTH:
            raise source.error(
                f"with aliases written out, the YAML has over {MAX_VALUES:,} values "
                f"or is over {MAX_DEPTH} levels deep",
                event.start_mark.line + 1,
            )


def _check_keys(source: Source, root: yaml.Node) -> None:
    pending = [root]
    while pending:
        node = pending.pop()
        if isinstance(node, yaml.SequenceNode):
            pending += node.value
        elif isinstance(node, yaml.MappingNode):
            seen = set()
            for key, value in node.value:
                if isinstance(key, yaml.ScalarNode):
                    if key.value in seen:
                        cause = f"{quoted(key.value)} is given twice: is a '---' missing above?"
                        raise source.error(cause, key.start_mark.line + 1)
                    seen.add(key.value)
                pending.append(value)
