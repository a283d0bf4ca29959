"""Taking parts from a stored tree, in which users may have left notes of their own."""

import dataclasses
from typing import Any

from .types import Tree


def numbered(tree: Tree) -> list[Tree]:
    """The groups 0, 1, 2 and so on."""
    count = sum(name.isdecimal() and isinstance(part, dict) for name, part in tree.items())
    return [tree[str(index)] for index in range(count)]


def built_from(tree: Tree, kind: type[Any]) -> Any:
    """A dataclass, from the entries that are named after its fields."""
    return kind(**{f.name: tree[f.name] for f in dataclasses.fields(kind) if f.name in tree})
