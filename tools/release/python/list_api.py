"""Prints a line for each thing that a program can rely on in the workers' helper or the package, without importing it.

Usage: list_api.py WORKER_HELPER [PACKAGE_PROJECT]
"""

from __future__ import annotations

import ast
import re
import sys
from collections.abc import Iterator
from pathlib import Path

Definitions = dict[str, ast.stmt]


def text_of(node: ast.expr | None) -> str:
    return "anything" if node is None else ast.unparse(node)


def list_function(path: str, function: ast.FunctionDef) -> Iterator[str]:
    arguments = function.args
    positional = [each for each in arguments.posonlyargs + arguments.args if each.arg != "self"]
    defaults: list[ast.expr | None] = [None] * (len(positional) - len(arguments.defaults))
    places = [f"argument {index}" for index in range(1, len(positional) + 1)] + ["keyword"] * len(arguments.kwonlyargs)
    every = list(zip(positional + arguments.kwonlyargs, [*defaults, *arguments.defaults, *arguments.kw_defaults]))
    required = ", ".join(argument.arg for argument, default in every if default is None)
    if arguments.posonlyargs:
        required += f", by position up to {arguments.posonlyargs[-1].arg}"
    decorators = "".join(f"@{text_of(each)} " for each in function.decorator_list)
    yield f"{decorators}{path}({required}) -> {text_of(function.returns)}"
    for place, (argument, default) in zip(places, every):
        fallback = "" if default is None else f" = {text_of(default)}"
        yield f"{path}: {place} is {argument.arg}: {text_of(argument.annotation)}{fallback}"
    for stars, rest in (("*", arguments.vararg), ("**", arguments.kwarg)):
        if rest is not None:
            yield f"{path}: takes {stars}{rest.arg}"


def is_public(name: str) -> bool:
    return not name.startswith("_") or name in ("__init__", "__enter__", "__exit__")


def list_members(path: str, cls: ast.ClassDef, definitions: Definitions) -> Iterator[str]:
    for base in map(text_of, cls.bases):
        own = definitions.get(base)
        yield from list_members(path, own, definitions) if isinstance(own, ast.ClassDef) else [f"{path} is a {base}"]
    for member in cls.body:
        if isinstance(member, ast.FunctionDef) and is_public(member.name):
            yield from list_function(f"{path}.{member.name}", member)
        elif isinstance(member, ast.AnnAssign):
            yield f"{path}.{text_of(member.target)}: {text_of(member.annotation)}"
    for node in ast.walk(cls):
        is_set = isinstance(node, ast.Attribute) and isinstance(node.ctx, ast.Store) and text_of(node.value) == "self"
        if is_set and isinstance(node, ast.Attribute) and is_public(node.attr):
            yield f"{path}.{node.attr}"


def definitions_in(files: list[Path]) -> Definitions:
    definitions: Definitions = {}
    for file in files:
        for node in ast.parse(file.read_text(encoding="utf-8")).body:
            if isinstance(node, (ast.FunctionDef, ast.ClassDef)):
                definitions[node.name] = node
            elif isinstance(node, ast.Assign) and isinstance(node.targets[0], ast.Name):
                definitions[node.targets[0].id] = node
    return definitions


def list_module(definitions: Definitions) -> Iterator[str]:
    exported = definitions.get("__all__")
    names = ast.literal_eval(exported.value) if isinstance(exported, ast.Assign) else filter(is_public, definitions)
    for name in names:
        definition = definitions[name]
        yield name
        if isinstance(definition, ast.FunctionDef):
            yield from list_function(name, definition)
        elif isinstance(definition, ast.ClassDef):
            yield from list_members(name, definition, definitions)


def list_package(helper: Path, project: Path) -> Iterator[str]:
    # A build leaves a copy of the helper there.
    files = sorted(file for file in project.glob("flight_companion/*.py*") if file.name != "_worker.py")
    yield from list_module(definitions_in([*files, helper]))
    for oldest in re.findall(r'python_requires="(.*)"', (project / "setup.py").read_text(encoding="utf-8")):
        yield f"Python accepts {oldest}"
    source = "".join(file.read_text(encoding="utf-8") for file in [*files, project / "native/module.c"])
    for code in sorted(re.findall(r'(?:CompanionError\(\s*|(?:FC_\w+|default):\s+return )"(\w+)"', source)):
        yield f"the code {code}"


if __name__ == "__main__":
    paths = [Path(each) for each in sys.argv[1:]]
    print("\n".join(dict.fromkeys(list_package(*paths) if paths[1:] else list_module(definitions_in(paths)))))
