"""The command says here what a run is, and what would make it faster."""

from ringsim_mpi.run.console import Console, counted
from ringsim_mpi.setup.limits import expected_memory
from ringsim_mpi.simulation import Simulation, driver_of

_MOST_IMBALANCE, _SECONDS_WORTH_SAVING = 1.25, 0.5


def introduce(simulation: Simulation, console: Console) -> None:
    scenario, space = simulation.scenario, driver_of(simulation).parts.space
    count, ranks = space.count(), space.comm.size
    grid = " x ".join(map(str, scenario.box.root_boxes or [scenario.box.sectors or 1]))
    console.say(
        f"{counted(count, 'particle')} in {grid} {'sectors' if scenario.box.sectors else 'root boxes'}, "
        f"on {counted(ranks, 'rank')} of {counted(simulation.threads, 'thread')}; "
        f"expected memory {expected_memory(scenario, count, ranks) / 1e9:.2f} GB in all"
    )
    if patch := driver_of(simulation).monitor.patch:
        line, (width, length, _) = f"optical depth {patch.optical_depth:.3g}", space.box.size
        if toomre := patch.toomre_wavelength:
            sides = f"{width / toomre:.3g} x {length / toomre:.3g}"
            line += f", r_h* {patch.hill_ratio:.3g}; the box is {sides} Toomre wavelengths of {toomre:.3g}"
        console.say(line)


def advice_on_balance(simulation: Simulation) -> str | None:
    """Return a remedy if ranks wait for one another, which costs only time and so is no warning. All must ask."""
    ratio, seconds_lost = driver_of(simulation).parts.meter.imbalance()
    if ratio <= _MOST_IMBALANCE or seconds_lost <= _SECONDS_WORTH_SAVING:
        return None
    remedy = 'set box.rebalance_every = "auto", which a resumed run takes from its scenario.toml'
    if simulation.scenario.box.rebalance_every:
        remedy = "use fewer ranks with more threads, or start with more box.root_boxes"
    return f"the busiest rank has {ratio:.2f} times the mean work, and the others wait: {remedy}"
