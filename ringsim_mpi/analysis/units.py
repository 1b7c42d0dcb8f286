"""Each quantity has a name in figures, and a unit: in SI, and in terms of a radius r and the orbital frequency Ω."""

from typing import NamedTuple

import numpy as np

from ringsim_mpi.analysis.state import SavedState
from ringsim_mpi.scenario.schema import Scenario
from ringsim_mpi.settings.sections import is_si


class Quantity(NamedTuple):
    si: str = ""
    title: str = ""
    symbol: str = ""
    natural: str = ""

    def scale(self, radius: float, omega: float) -> float:
        """Return the size of the natural unit."""
        return {"Ω": 1.0, "rΩ": radius, "r²Ω": radius**2}[self.natural] * omega


QUANTITIES = {
    **dict.fromkeys(("length", "ring", "moonlet"), Quantity("m")),
    **dict.fromkeys(("energy", "rotational_energy", "removed_energy"), Quantity("J")),
    "force": Quantity("N"),
    "mass": Quantity("kg"),
    "time": Quantity("s"),
    "surface_density": Quantity("kg/m²"),
    "density": Quantity("kg/m³"),
    "pressure": Quantity("Pa"),
    "momentum": Quantity("kg m/s"),
    "removed_angular_momentum": Quantity("kg m²/s"),
    "spin": Quantity("1/s", natural="Ω"),
    "sigma": Quantity("m/s", "Velocity dispersion", "σ", natural="rΩ"),
    "nu": Quantity("m²/s", "Viscosity", "ν", natural="r²Ω"),
    "collision_rate": Quantity("1/s", "Collision rate", "impacts a particle", natural="Ω"),
    "stress": Quantity("N/m", "Stress", "P"),
    "nonlinearity": Quantity("", "Nonlinearity", "q"),
    "wake_amplitude": Quantity("m", "The wake's amplitude", "epicycle"),
    "toomre_q": Quantity("", "Toomre parameter", "Q"),
    "optical_depth": Quantity("", "Geometric optical depth", "τ"),
    "upstream_toomre_q": Quantity("", "Toomre parameter upstream", "Q"),
    "upstream_optical_depth": Quantity("", "Optical depth upstream", "τ"),
    "filling_factor": Quantity("", "Midplane filling factor", "share of the plane z = 0"),
    "max_overlap": Quantity("", "Deepest overlap", "overlap / smaller radius"),
    "coordination_number": Quantity("", "Coordination number", "contacts a particle"),
    "clump": Quantity("m", "The largest clump's semi-axes", "length"),
    "clump_mass": Quantity("kg", "The largest clump's mass", "mass"),
    "clump_spin": Quantity("1/s", "The largest clump's spin", "rate"),
    "flowed": Quantity("", "Ring that has flowed in and out", "particles"),
    "dissipated": Quantity("J", "Dissipated energy", "energy"),
    "energy_error": Quantity("", "Energy error", "ΔE / |E₀|"),
    "angular": Quantity("kg m²/s", "Angular momentum", "L"),
    "rms_eccentricity": Quantity("", "Eccentricity", "root mean square"),
    "rms_inclination": Quantity("", "Inclination", "root mean square (degrees)"),
    "rms_geometric_eccentricity": Quantity("", "Geometric eccentricity", "root mean square"),
    "rms_geometric_inclination": Quantity("", "Geometric inclination", "root mean square (degrees)"),
    "ring_radius": Quantity("m", "The ring's radius", "mean guiding radius"),
    "ring_width": Quantity("m", "The ring's width", "√12 standard deviations"),
    "moonlet_epicycle": Quantity("m", "The moonlet's epicycle", "radial amplitude"),
    "moonlet_height": Quantity("m", "The moonlet's height", "vertical amplitude"),
    "moonlet_spin": Quantity("1/s", "The moonlet's spin", "rate about z", natural="Ω"),
    "moonlet_bound_mass": Quantity("kg"),
    **{f"moonlet_{kind}_{axis}": Quantity("N") for kind in ("force", "gravity") for axis in "xyz"},
}


def quantity_of(name: str) -> Quantity:
    """Return the entry of a name, or else that of its first word."""
    return QUANTITIES.get(name) or QUANTITIES.get(name.partition("_")[0], Quantity())


def physical_unit(quantity: str, scenario: Scenario) -> str:
    unit = quantity_of(quantity).si
    return "code units" if unit and not is_si(scenario.physics.G) else unit


def labelled(name: str, quantity: str, scenario: Scenario) -> str:
    unit = physical_unit(quantity, scenario)
    return f"{name} ({unit})" if unit else name


def axis_label(axis: int, scenario: Scenario) -> str:
    names = ("x, away from the planet", "y, along the orbit", "z") if scenario.is_rotating else "xyz"
    return labelled(names[axis], "length", scenario)


def time_label(scenario: Scenario) -> str:
    return "time (orbits)" if scenario.period else labelled("time", "time", scenario)


def effective_radius(state: SavedState) -> float:
    """Return Σr³ / Σr², the one size that gives the same mass and optical depth. Only the ring's particles count."""
    volume, area = np.sum([(np.sum(p.radius**3), np.sum(p.radius**2)) for p in state.ring_pieces()], axis=0)
    return float(volume / area) if area else 0.0
