"""A search yields pairs, and a contact model resolves their collisions. Each method has its own file or folder."""

from ringsim_mpi.collisions.event.model import EventDriven
from ringsim_mpi.collisions.hard import HardSpheres
from ringsim_mpi.collisions.lasting.model import LastingSpheres
from ringsim_mpi.collisions.merge import Mergers
from ringsim_mpi.collisions.model import ContactModel, NoContacts
from ringsim_mpi.collisions.soft.model import SoftSpheres
from ringsim_mpi.settings.sections import Collisions

MODELS: dict[str, type[ContactModel]] = {
    "hard": HardSpheres,
    "soft": SoftSpheres,
    "event": EventDriven,
    "merge": Mergers,
    "none": NoContacts,
}
_LASTING: dict[str, type[ContactModel]] = {"hard": LastingSpheres}
"""With `collisions.lasting`, these models take the place of those in `MODELS`."""


def model_of(settings: Collisions, needs_jerk: bool) -> type[ContactModel]:
    model = (MODELS | _LASTING if settings.lasting else MODELS)[settings.model]
    return model.with_jerk() if needs_jerk else model
