"""A run stops when mergers have made a sphere too large for a box that repeats."""

from ringsim_mpi.errors import RingsimError
from ringsim_mpi.step.operations import Step
from ringsim_mpi.tree.space import Space


def largest_radius(space: Space, at_least: float = 0.0) -> float:
    return float(space.comm.max(space.store.bodies.radius[: space.store.count].max(initial=at_least, keepdims=True))[0])


def stop_if_outgrown(space: Space, step: Step) -> None:
    if lack := space.box.lack_of_room(largest_radius(space)):
        raise RingsimError(f"in step {step.number}, a sphere has outgrown the box by mergers; {lack}")
