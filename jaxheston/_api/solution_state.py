"""What a pickle of a `Solution` holds: public classes and plain data alone."""

from typing import Any

import jax.numpy as jnp

from jaxheston._chain.surface import Surface
from jaxheston._inputs.contracts import Kinds, with_cap_as_barrier
from jaxheston._inputs.market import lowest
from jaxheston._inputs.pytree import replaced
from jaxheston._pde import default, paper
from jaxheston._pde.default.frame import Frame
from jaxheston._pde.default.imminent import Imminent

State = dict[str, Any]
_NESTED = {"frame": Frame, "imminent": Imminent}


def packed(fields: State) -> State:
    surface = fields["_surface"]
    layout = dict(vars(surface.layout))
    layout |= {name: vars(layout[name]) for name in _NESTED if layout.get(name) is not None}
    return fields | {"_surface": vars(surface) | {"layout": layout}}


def unpacked(state: State) -> State:
    """The fields, from a state of this release or an earlier one."""
    if not isinstance(state["_surface"], dict):
        state = packed(state)
    if "_boundary" in state:
        state = _from_the_first_release(state)
    layout: Any = dict(state["_surface"]["layout"])
    if "walls" in layout:  # Their name in earlier releases.
        layout["dirichlet"] = layout.pop("walls")
    if "frame" in layout:
        if layout["frame"]["drift"] is None:
            # Before there were barriers, only a cap held the mesh still, on its first node.
            layout = {"dirichlet": jnp.array([0, len(layout["s"])])} | layout
        nested = {name: cls(**layout[name]) for name, cls in _NESTED.items() if layout.get(name)}
        layout = default.Layout(**layout | nested)
    else:
        layout = paper.Layout(**layout)
    surface = Surface(**state["_surface"] | {"layout": layout})
    option = with_cap_as_barrier(state["_option"])
    return {"_market": None} | state | {"_surface": surface, "_option": option}


def _from_the_first_release(state: State) -> State:
    """It had a call's mesh in increasing order, and only the boundary nearer the strike."""
    state, surface, option = dict(state), dict(state["_surface"]), state["_option"]
    is_call, layout, gain = option.kind == "call", dict(surface["layout"]), jnp.zeros(())
    sign = jnp.asarray(1 if is_call else -1, state["s"].dtype)
    if "frame" in layout:
        frame = {name: x for name, x in layout["frame"].items() if name != "is_call"}
        layout |= {"frame": frame | {"sign": sign}, "binds": abs(sign)}
        if not layout.pop("american"):
            layout["binds"] = None
        if is_call:
            layout["s"], surface["values"] = layout["s"][::-1], surface["values"][:, ::-1]
        gain = lowest(frame["dividend_yield" if is_call else "rate"])
    edges = boundary = state.pop("_boundary")
    if boundary is not None:
        shallow = (option.strike / boundary) ** sign
        # Only with a negative gain does exercise stop again, and that place was not kept.
        edges = jnp.stack([jnp.where(gain < 0, jnp.nan, 0 * shallow), shallow])
    option = replaced(option, kind=Kinds(sign))
    return state | {"_edges": edges, "_option": option, "_surface": surface | {"layout": layout}}
