"""Lists the package's public names and their arguments, one to a line, from its source.

At a release: python -m tests.released_names scheduler > tests/released_names.txt
"""

import ast
import sys
from pathlib import Path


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
            is_property = any("property" in ast.unparse(each) for each in node.decorator_list)
            yield prefix + node.name + ("" if is_property else signature(node))


def released_names(source):
    for file in sorted(source.rglob("*.py")):
        parts = file.relative_to(source).with_suffix("").parts
        if parts[-1] != "__main__":
            yield ".".join(parts).removesuffix(".__init__")
            yield from names_in(ast.parse(file.read_text()).body, "  ")


if __name__ == "__main__":
    print("\n".join(released_names(Path(sys.argv[1]))))
