"""Ring science from saved runs. These names are public."""

from ringsim_mpi.analysis.averages import Average, read_diagnostics, time_averages
from ringsim_mpi.analysis.elements import Elements, orbital_elements
from ringsim_mpi.analysis.maps import DensityMap, Profile, radial_profile, surface_density, vertical_profile
from ringsim_mpi.analysis.occultation import line_of_sight_optical_depth
from ringsim_mpi.analysis.wakes import Autocorrelation, autocorrelation

__all__ = [
    "Autocorrelation",
    "Average",
    "DensityMap",
    "Elements",
    "Profile",
    "autocorrelation",
    "line_of_sight_optical_depth",
    "orbital_elements",
    "radial_profile",
    "read_diagnostics",
    "surface_density",
    "time_averages",
    "vertical_profile",
]
