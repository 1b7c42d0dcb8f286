"""A new initial state is made to fit its contact model."""

from ringsim_mpi.collisions.separation import refuse_overlaps, separate
from ringsim_mpi.errors import warn
from ringsim_mpi.io.origin import Origin
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.contents import Disc, RubblePile
from ringsim_mpi.setup.checks import check_crowding
from ringsim_mpi.tree.space import Space

_USUAL_AMONG_LASTING = 1.0
"""A fast impact leaves a few lasting contacts up to this many radii deep, in any state of a ring with wakes."""


def ease_overlaps(scenario: Scenario, space: Space, origin: Origin | None) -> None:
    """Ease apart, or refuse, the overlaps that the contact model cannot start from."""
    settings, model = scenario.collisions, scenario.contacts
    is_new_pile = isinstance(scenario.particles, RubblePile)
    if scenario.collides:
        check_crowding(space.store.view(), space.comm)
        if isinstance(scenario.particles, Disc) or (is_new_pile and not model.takes_up_packing(settings)):
            separate(space, 0.0)
    remedy = settings.initial_overlaps or model.on_overlaps
    earlier = origin.header.scenario if origin else None
    is_own_state = earlier is not None and earlier.collisions.model == settings.model
    allowed = model.overlap_allowed(settings, is_own_state or is_new_pile)
    if remedy == "refuse":
        refuse_overlaps(space, allowed, settings.model)
    elif remedy == "separate":
        deepest = separate(space, allowed)
        if deepest > (_USUAL_AMONG_LASTING if _stays_lasting(scenario, origin) else allowed) and space.comm.is_root:
            warn("eased-apart", f"particles overlapped by up to {deepest:.3g} of a radius, and were eased apart")


def _stays_lasting(scenario: Scenario, origin: Origin | None) -> bool:
    """Tell whether lasting contacts take up a state just as lasting contacts have left it."""
    if origin is None or origin.is_edited:
        return False
    return scenario.has_lasting_contacts and origin.header.scenario.has_lasting_contacts
