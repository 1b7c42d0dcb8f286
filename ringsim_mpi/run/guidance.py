"""What a ring dynamicist would check before and during a run. r_h* and λ_T are as in Daisaka et al. (2001)."""

import math

import numpy as np

from ringsim_mpi.parallel.comm import Comm
from ringsim_mpi.parallel.meter import Imbalance
from ringsim_mpi.particles import Particles
from ringsim_mpi.run import step_advice
from ringsim_mpi.run.console import Console, counted
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.setup.checks import expected_memory

_WAKES_FROM_HILL_RATIO = 0.55
_FEWEST_TOOMRE_WAVELENGTHS = 3.0
_MOST_IMPACTS_A_STEP = 1.0
_DEEPEST_OVERLAP, _NEARLY_COINCIDENT = 0.5, 1.5
_MOST_SUNKEN = 0.01
_MOST_ENERGY_ERROR = 0.1
_MOST_IMBALANCE, _SECONDS_WORTH_SAVING = 1.25, 0.5


def introduce(scenario: Scenario, particles: Particles, comm: Comm, threads: int, console: Console) -> None:
    in_ring = particles.radius < scenario.largest_in_ring
    own = [
        len(particles),
        *(np.sum(values, where=in_ring) for values in (particles.mass, particles.radius**2, particles.radius**3)),
    ]
    count, mass, squares, cubes = np.sum(comm.allgather(own), axis=0).tolist()
    memory = expected_memory(scenario, round(count), comm.size)
    grid = " x ".join(map(str, scenario.box.root_boxes or [scenario.box.sectors or 1]))
    console.say(
        f"{counted(round(count), 'particle')} in {grid} {'sectors' if scenario.box.sectors else 'root boxes'}, "
        f"on {counted(comm.size, 'rank')} of "
        f"{counted(threads, 'thread')}; expected memory {memory / 1e9:.2f} GB in all"
    )
    if scenario.boundary != "shear" or scenario.box.size is None:
        return
    width, length = scenario.box.size
    line = f"optical depth {math.pi * squares / (width * length):.3g}"
    G, omega = scenario.physics.G, scenario.omega
    toomre = 4 * math.pi**2 * G * mass / (width * length) / omega**2
    if not (scenario.has_gravity and toomre and cubes):
        console.say(line)
        return
    hill_ratio = (2 * G * mass / cubes / (3 * omega**2)) ** (1 / 3) / 2
    console.say(
        f"{line}, r_h* {hill_ratio:.3g}; "
        f"the box is {width / toomre:.3g} x {length / toomre:.3g} Toomre wavelengths of {toomre:.3g}"
    )
    narrowest = 1 - (scenario.box.nonlinearity or 0.0)
    if hill_ratio > _WAKES_FROM_HILL_RATIO and min(narrowest * width, length) < _FEWEST_TOOMRE_WAVELENGTHS * toomre:
        console.warn(
            f"the box is too small for its wakes, which will feel their own images: "
            f"make each side of box.size at least {4 * toomre:.3g}, four Toomre wavelengths"
            + (", at its narrowest too" if narrowest < 1 else "")
        )


class Watchdog:
    """Reads the diagnostics as they come, and gives each warning once."""

    def __init__(self, scenario: Scenario, console: Console, extremes: step_advice.Extremes | None = None) -> None:
        self._scenario, self._console, self._extremes = scenario, console, extremes or step_advice.Extremes()
        self._given: set[str] = set()

    def read(self, row: dict[str, float], energy_error: float = 0.0, sunken_share: float = 0.0) -> None:
        scenario = self._scenario
        if row.get("escaped"):
            self._once(
                "escaped", f"by step {row['step']}, {counted(int(row['escaped']), 'particle')} had left the open box"
            )
        if energy_error > _MOST_ENERGY_ERROR:
            change = f"by step {row['step']}, the energy had changed by over {_MOST_ENERGY_ERROR:.0%}"
            shorten = step_advice.for_energy(scenario, row, energy_error, self._extremes)
            apart = f"{shorten}, or if bodies pass close, keep them apart with gravity.softening or"
            if not scenario.contacts.collides:
                self._once("energy", f"{change}: {apart} collisions")
            else:
                self._once("energy", f"{change}, beyond what contacts dissipated: {apart} larger radii")
        if scenario.contacts.has_springs and row["max_overlap"] > 3 * scenario.collisions.overlap:
            depth = f"{row['max_overlap']:.1%} of a radius"
            self._once(
                "overlap", f"soft spheres overlap by up to {depth}: raise collisions.impact_speed to stiffen them"
            )
        if not (scenario.contacts.sinks or scenario.contacts.bears_loads):
            return
        shorten = step_advice.for_contacts(scenario, row, self._extremes)
        if (impacts := row["collision_rate"] * scenario.dt) > _MOST_IMPACTS_A_STEP:
            self._once(
                "step", f"the step is too long for the collision rate, at {impacts:.2g} impacts a particle: {shorten}"
            )
        if sunken_share > _MOST_SUNKEN:
            self._once("overlap", f"lasting contacts cannot bear their load, and many spheres sink: {shorten}")
        if scenario.contacts.sinks and row["max_overlap"] > _DEEPEST_OVERLAP:
            # Under their own weight, plain hard spheres go on sinking at any step that one could afford.
            both = " and" if scenario.has_gravity else ", or"
            self._once(
                "overlap",
                f"hard spheres sink into each other, by up to {row['max_overlap']:.0%} of a radius: "
                f"set collisions.lasting = true{both} {shorten}",
            )
        if (
            scenario.contacts.sinks
            and row["max_overlap"] > _NEARLY_COINCIDENT
            and scenario.has_gravity
            and not scenario.gravity.softening
        ):
            self._once(
                "flung",
                "hard spheres have sunk nearly to each other's centres, where their gravity can fling them apart: "
                "set gravity.softening to about a tenth of a radius",
            )

    def read_balance(self, imbalance: Imbalance) -> None:
        """This costs time alone, and so is said and not warned of."""
        ratio, seconds_lost = imbalance
        if ratio > _MOST_IMBALANCE and seconds_lost > _SECONDS_WORTH_SAVING and "idle" not in self._given:
            self._given.add("idle")
            remedy = "set box.rebalance_every = 20, which a resumed run takes from its scenario.toml"
            if self._scenario.box.rebalance_every:
                remedy = "use fewer ranks with more threads, or start with more box.root_boxes"
            self._console.say(f"the busiest rank has {ratio:.2f} times the mean work, and the others wait: {remedy}")

    def _once(self, kind: str, message: str) -> None:
        if kind not in self._given:
            self._given.add(kind)
            self._console.warn(message)
