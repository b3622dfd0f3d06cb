"""Adds the package's public names and their arguments to released_names.txt, from its source.

At a release: python -m tests.released_names scheduler
"""

import ast
import sys
from pathlib import Path

LIST = Path(__file__).with_suffix(".txt")


def signature(function):
    arguments = function.args
    keywords = [each.arg for each in arguments.kwonlyargs]
    names = [each.arg for each in (*arguments.posonlyargs, *arguments.args)]
    names = [name for name in names if name not in ("self", "cls")]
    optional = len(arguments.defaults)
    names[len(names) - optional :] = [f"{name}=" for name in names[len(names) - optional :]]
    return f"({' '.join([*names, *['*'] * bool(keywords), *keywords])})"


def names_in(body, prefix):
    for node in body:
        if isinstance(node, ast.Assign | ast.AnnAssign):
            targets = node.targets if isinstance(node, ast.Assign) else [node.target]
            named = (each for target in targets for each in getattr(target, "elts", [target]))
            public = (each.id for each in named if getattr(each, "id", "_")[0] != "_")
            yield from (prefix + name for name in public)
        elif isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
            yield prefix + node.name
            yield from names_in(node.body, f"{prefix}{node.name}.")
        elif isinstance(node, ast.FunctionDef) and (node.name[0] != "_" or node.name == "__init__"):
            decorators = " ".join(map(ast.unparse, node.decorator_list))
            is_property = "property" in decorators or ".setter" in decorators
            yield prefix + node.name + ("" if is_property else signature(node))


def released():
    """The entries of the list, by module."""
    modules = {}
    for line in LIST.read_text().splitlines():
        if line.startswith(" "):
            modules[next(reversed(modules))].append(line.strip())
        else:
            modules[line] = []
    return modules


def add_release(source):
    """Earlier entries stay, even those that only hesrpt.compat still serves."""
    modules = released()
    for file in sorted(source.rglob("*.py")):
        parts = file.relative_to(source).with_suffix("").parts
        if parts[-1] != "__main__":
            module = ".".join(parts).removesuffix(".__init__")
            offered = names_in(ast.parse(file.read_text()).body, "")
            modules[module] = list(dict.fromkeys([*modules.get(module, ()), *offered]))
    sections = ("\n  ".join([module, *names]) for module, names in sorted(modules.items()))
    LIST.write_text("\n".join(sections) + "\n")


if __name__ == "__main__":
    add_release(Path(sys.argv[1]))
