"""Lets pickles outlive any move of the code.

A pickle names each class by its module. Ours are written under their public names, and the private
modules that earlier releases wrote still lead to them.
"""

import sys
import types
from collections.abc import Iterable, Mapping


def settle_names(package: str, old_names: Mapping[str, Iterable[type]]) -> None:
    """`old_names` has the classes of each old module, which is made up if it no longer exists."""
    for name in sys.modules[package].__all__:
        if isinstance(member := getattr(sys.modules[package], name), type):
            member.__module__ = package
    for name, classes in old_names.items():
        parts = name.split(".")
        for path in (".".join(parts[:depth]) for depth in range(2, len(parts) + 1)):
            sys.modules.setdefault(path, types.ModuleType(path))
        vars(sys.modules[name]).update({cls.__name__: cls for cls in classes})
