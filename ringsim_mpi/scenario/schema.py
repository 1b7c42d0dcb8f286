"""A scenario holds every setting of a run."""

import contextlib
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

import tomli_w
from pydantic import ValidationError, model_validator

from ringsim_mpi.collisions import model_of
from ringsim_mpi.collisions.model import ContactModel
from ringsim_mpi.domain.box import Box, in_three
from ringsim_mpi.domain.wave import Wave, density_wave, wake_of_moon
from ringsim_mpi.errors import InputError
from ringsim_mpi.generators.surroundings import Surroundings
from ringsim_mpi.integrators import INTEGRATORS
from ringsim_mpi.integrators.scheme import Scheme
from ringsim_mpi.scenario import files
from ringsim_mpi.scenario.consistency import check_consistency
from ringsim_mpi.scenario.derived import DERIVED_FROM, with_omega, with_size
from ringsim_mpi.scenario.messages import explain
from ringsim_mpi.scenario.overrides import apply_overrides, flattened
from ringsim_mpi.settings import contents, sections
from ringsim_mpi.settings.arguments import checked
from ringsim_mpi.settings.bodies import Body, Central, Moon, Moonlet
from ringsim_mpi.settings.section import Count, Section

DEFAULT_STEPS_PER_ORBIT = 1000.0
LENGTH_KEYS = {"steps", "orbits", "end", "until_steady"}


class End(NamedTuple):
    """A run ends at this step, or with the first that reaches this time."""

    step: int = 2**62
    time: float = math.inf

    def is_reached(self, step: int, time: float) -> bool:
        return step >= self.step or time >= self.time


class Scenario(Section):
    """A scenario holds settings by table, as its file does: `scenario.gravity.softening`. It never changes."""

    seed: Count = 1
    """The seed decides what a generator draws, and the order of collisions."""
    physics: sections.Physics = sections.Physics()
    box: sections.BoxSection = sections.BoxSection()
    particles: contents.ParticlesSection = contents.Table()
    moonlet: Moonlet | None = None
    moon: Moon | None = None
    central: Central | None = None
    bodies: list[Body] | None = None
    time: sections.Time = sections.Time()
    gravity: sections.Gravity = sections.Gravity()
    collisions: sections.Collisions = sections.Collisions()
    output: sections.Output = sections.Output()
    chosen: dict[str, dict[str, Any]] = {}  # noqa: RUF012
    """A run notes here the values that it chose itself. A new run chooses again for each key that still has its noted
    value.
    """

    @classmethod
    @checked
    def load(cls, source: str | os.PathLike[str], overrides: Mapping[str, Any] | None = None) -> "Scenario":
        """Load a built-in scenario by name, or a TOML file, with `overrides` such as `{"gravity.softening": 0.1}`."""
        path = files.find_scenario(source)
        if "scenario" in (settings := files.read_scenario(path)):
            raise InputError(f"{source} names a scenario, so it is a study's file: give it to `ringsim study`")
        return cls._validated(apply_overrides(cls, settings, overrides or {}), f"{source}: ")

    @classmethod
    @checked
    def from_dict(cls, settings: Mapping[str, Any]) -> "Scenario":
        """Make a scenario from nested tables, dotted keys, or both."""
        return cls._validated(apply_overrides(cls, {}, settings, drop_alternatives=False))

    @checked
    def replace(self, overrides: Mapping[str, Any]) -> "Scenario":
        """Return a copy with some settings changed. A value of None restores a key's default."""
        changed = dict(flattened(overrides))
        kept = {key: value for key, value in choices_in(self).items() if key not in changed}
        settings = apply_overrides(type(self), self._settings() | {"chosen": _nested(kept)}, overrides)
        if kept:
            with contextlib.suppress(InputError):  # What a run chose may not suit the new settings.
                return self._validated(settings)
            return as_given(self).replace(overrides)
        return self._validated(settings)

    def to_toml(self) -> str:
        """Return the text of a scenario file with these settings."""
        return tomli_w.dumps(self._settings())

    def _settings(self) -> dict[str, Any]:
        settings = self.model_dump(exclude_none=True, exclude=None if self.chosen else {"chosen"})
        for (table, key), source in DERIVED_FROM.items():
            if source in settings[table]:
                del settings[table][key]
        return settings

    @classmethod
    def _validated(cls, settings: dict[str, Any], prefix: str = "") -> "Scenario":
        files.make_paths_absolute(settings, Path.cwd())
        try:
            return cls.model_validate(settings)
        except ValidationError as error:
            raise InputError(prefix + explain(error, cls)) from None

    @model_validator(mode="after")
    def _check(self) -> Self:
        fields = vars(self)  # A scenario is frozen from here on.
        fields["physics"] = with_omega(self.physics)
        fields["box"] = with_size(self.box, self.particles, self.physics)
        check_consistency(self)
        return self

    # The properties below follow from the settings, defaults included.

    @property
    def boundary(self) -> str:
        return self.box.boundary or ("shear" if self.physics.omega and not self.central else "none")

    @property
    def repeats(self) -> bool:
        """Tell whether the box has periodic images."""
        return self.boundary in ("shear", "periodic")

    @property
    def integrator(self) -> str:
        is_patch = self.physics.omega and self.boundary != "periodic"
        return self.time.integrator or ("wh" if self.central else "sei" if is_patch else "leapfrog")

    @property
    def scheme(self) -> Scheme:
        return INTEGRATORS[self.integrator]

    @property
    def contacts(self) -> type[ContactModel]:
        return model_of(self.collisions, self.scheme.needs_jerk)

    @property
    def is_rotating(self) -> bool:
        return self.scheme.rotates

    @property
    def is_forced(self) -> bool:
        return self.moon is not None or self.box.nonlinearity is not None

    @property
    def has_centre(self) -> bool:
        return self.central is not None or self.scheme.orbits_centre

    @property
    def absorbs(self) -> bool:
        return self.central is not None and self.central.absorbs

    @property
    def collides(self) -> bool:
        return self.collisions.model != "none"

    @property
    def has_lasting_contacts(self) -> bool:
        return self.collisions.model == "hard" and self.collisions.lasting

    @property
    def accretes(self) -> bool:
        merges = self.collisions.tidal_mergers or self.collisions.model == "merge"
        return merges or self.absorbs

    @property
    def breaks_up(self) -> bool:
        return self.collisions.tidal_mergers and self.collisions.fragment_radius is not None

    @property
    def loses_particles(self) -> bool:
        return self.accretes or self.boundary == "open"

    @property
    def largest_in_ring(self) -> float:
        """A particle of this radius or more is given the role of a moonlet."""
        return self.moonlet.radius if self.moonlet else math.inf

    @property
    def share_of_ring(self) -> float:
        """Return the share of a patch's width that `box.gap` leaves to the ring."""
        if not (self.box.gap and self.box.size):
            return 1.0
        inner, outer = (min(max(edge / self.box.size[0], -0.5), 0.5) for edge in self.box.gap)
        return 1 - (outer - inner)

    @property
    def omega(self) -> float:
        """Return the frame's rate of rotation, which is 0 if it is inertial."""
        return (self.physics.omega or 0.0) if self.is_rotating else 0.0

    @property
    def omega_z(self) -> float:
        return self.omega if self.physics.omega_z is None else self.physics.omega_z

    @property
    def has_gravity(self) -> bool:
        return self.gravity.acts_with(self.physics.G)

    @property
    def can_hold_gravity(self) -> bool:
        """Gravity can be held for several steps if each has one kick, at its middle, and nothing else moves them."""
        return self.scheme.kick_weights == (0, 1, 0) and not self.contacts.makes_drifts

    @property
    def period(self) -> float | None:
        """Return the length of an orbit, if the scenario has one."""
        return 2 * math.pi / self.physics.omega if self.physics.omega else None

    @property
    def dt(self) -> float:
        """Return the length of a step, or NaN while it is left to set-up."""
        steps = self.time.steps_per_orbit or DEFAULT_STEPS_PER_ORBIT * (self.time.refinement or 1)
        return self.time.dt or (self.period or math.nan) / steps

    @property
    def total_steps(self) -> int | None:
        """Return the run's length in steps, if it has one. A length in time gives none until the step is fixed."""
        if self.time.tolerance or math.isnan(self.dt):
            return self.time.steps
        if self.time.orbits is not None:
            return self.steps_in(self.time.orbits)
        return self.time.steps if self.time.end is None else math.ceil(self.time.end / self.dt * (1 - 1e-12))

    @property
    def end(self) -> End | None:
        if self.total_steps is not None:
            return End(step=self.total_steps)
        time = self.time.end if self.time.orbits is None else self.time.orbits * (self.period or math.inf)
        return None if time is None else End(time=time)

    def is_over(self, step: int, time: float) -> bool:
        return self.end is not None and self.end.is_reached(step, time)

    def steps_in(self, orbits: float) -> int:
        if self.period is None:
            raise InputError("a length in orbits needs physics.omega")
        return round(orbits * self.period / self.dt)


def choices_in(scenario: Scenario) -> dict[str, Any]:
    """Return the dotted keys that a run has chosen, with their values, as far as nobody has changed them since."""
    return {
        f"{table}.{key}": value
        for table, noted in scenario.chosen.items()
        for key, value in noted.items()
        if getattr(getattr(scenario, table, None), key, None) == value
    }


def with_choices(scenario: Scenario, choices: Mapping[str, Any]) -> Scenario:
    """Return the scenario with these dotted keys set, and with those that this changes noted as chosen."""
    before = dict(flattened(scenario.model_dump()))
    new = {key: value for key, value in flattened(choices) if value is not None and value != before.get(key)}
    noted = {"chosen": _nested(choices_in(scenario) | new)}
    return Scenario._validated(apply_overrides(Scenario, scenario._settings() | noted, new))


def as_given(scenario: Scenario) -> Scenario:
    """Return the settings that were given, without those that a run has chosen."""
    defaults = dict.fromkeys([*choices_in(scenario), "chosen"])
    return Scenario._validated(apply_overrides(Scenario, scenario._settings(), defaults))


def _nested(dotted: Mapping[str, Any]) -> dict[str, Any]:
    return apply_overrides(Scenario, {}, dotted, drop_alternatives=False)


def spelled_out(scenario: Scenario) -> Scenario:
    """Return the scenario with a size in place of its Toomre wavelengths, which only a generator can give a length."""
    return scenario.replace({"box.size": scenario.box.size} if scenario.box.toomre_wavelengths else {})


def box_of(scenario: Scenario, settings: sections.BoxSection | None = None, wake: list[float] | None = None) -> Box:
    """Return the box of a resolved scenario, or of one with these `settings` in place of its own.

    `wake` is the state that a moon's wake has reached.
    """
    settings, omega = settings or scenario.box, scenario.omega
    size, ghosts = in_three(settings.size or (), math.inf), in_three(settings.ghost_boxes or (), 0)
    mu = scenario.physics.G * (scenario.central.mass or 0.0) if scenario.central else 0.0
    frame = omega, omega and scenario.omega_z, settings.shear_offset or 0.0
    return Box(scenario.boundary, size, ghosts, *frame, mu, _wave_of(scenario, wake))


def surroundings_of(scenario: Scenario) -> Surroundings:
    return Surroundings(scenario.seed, scenario.physics.G, box_of(scenario), scenario.central, scenario.moonlet)


def _wave_of(scenario: Scenario, wake: list[float] | None) -> Wave:
    if scenario.moon is None:
        return density_wave(scenario.box.nonlinearity or 0.0)
    fresh = wake_of_moon(scenario.physics.G * scenario.moon.mass, scenario.omega, scenario.moon.distance)
    return fresh if wake is None else fresh.restored(wake)


def differences(a: Scenario, b: Scenario) -> list[str]:
    """Return the keys in which two scenarios differ, other than the run's length, its output and its balancing."""
    ignored: Any = {"output": True, "chosen": True, "box": {"rebalance_every"}, "time": LENGTH_KEYS}
    ignored["physics"] = {"planet", "distance"}  # They count by the Ω that they give.
    first, second = (dict(flattened(scenario.model_dump(exclude=ignored))) for scenario in (a, b))
    return sorted(key for key in first.keys() | second.keys() if first.get(key) != second.get(key))
