"""Lets pickles outlive any move of the code.

A pickle names each class by its module. Ours are written under their public names, and the private
modules that earlier releases wrote still lead to them.
"""

import sys
import types
from collections.abc import Iterable, Mapping
from typing import Any


def under_public_names(package: str, members: Iterable[Any]) -> None:
    for member in members:
        if isinstance(member, type):
            member.__module__ = package


def keep_old_names(modules: Mapping[str, Iterable[type]]) -> None:
    """Puts the classes in each module, which is made up if it no longer exists."""
    for name, classes in modules.items():
        parts = name.split(".")
        for path in (".".join(parts[:depth]) for depth in range(2, len(parts) + 1)):
            sys.modules.setdefault(path, types.ModuleType(path))
        vars(sys.modules[name]).update({cls.__name__: cls for cls in classes})
