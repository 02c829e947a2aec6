"""Lets pricing run on a device mesh, without stating a sharding for each of its arrays."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax.sharding import PartitionSpec

from jaxheston._jax.moved import cast_to_varying
from jaxheston._jax.threads import require_own_process

T = TypeVar("T")


def on_any_mesh(function: Callable[..., T]) -> Callable[..., T]:
    """`jax.jit`. Inside, explicit axes are left to the compiler, and all arguments vary alike."""
    compiled = jax.jit(function)

    @functools.wraps(function)
    def call(*args: Any) -> T:
        require_own_process()
        meshes = (jax.typeof(x).sharding.mesh for x in jax.tree.leaves(args))
        if (mesh := next((x for x in meshes if not x.empty), None)) is None:
            return compiled(*args)
        args = varying_like(args, args)
        if not mesh.explicit_axes:
            return compiled(*args)
        with jax.sharding.use_abstract_mesh(mesh):
            axes = mesh.explicit_axes
            return jax.sharding.auto_axes(compiled, axes=axes, out_sharding=PartitionSpec())(*args)

    return call


def varying_like(values: T, others: Any) -> T:
    """Under `shard_map`, a loop's start must vary over the same devices as all that it meets."""
    if not (axes := set().union(*map(_varying_axes, jax.tree.leaves(others)))):
        return values
    return jax.tree.map(lambda x: cast_to_varying(x, tuple(axes - _varying_axes(x))), values)


def _varying_axes(x: Any) -> frozenset[str]:
    described = jax.typeof(x)
    return described.mat.varying if hasattr(described, "mat") else described.vma


def is_partitioned(values: Any) -> bool:
    """Whether the compiler may split these between devices. Under `shard_map` they are split."""
    meshes = [jax.typeof(x).sharding.mesh for x in jax.tree.leaves(values)]
    return any(
        size > 1 and name not in mesh.manual_axes
        for mesh in meshes
        for name, size in mesh.shape.items()
    )
