"""Simulate an experiment in disguise, and give its frames in the plain units."""

import mottle
import xarray as xr

from .disguises import Disguise, Tables


def simulated(plain: Tables, disguise: Disguise, shift_time: bool = False) -> tuple[xr.Dataset, Tables]:
    """The fields, on the plain coordinates; and the run's own summary, which is still in disguise."""
    run = mottle.simulate(disguise.experiment(plain, shift_time))
    fields = xr.Dataset({name: run[name] / factor for name, factor in disguise.factors(plain).items()})
    units = {"x": disguise.sense * disguise.length, "y": disguise.length}
    coordinates = {axis: run[axis] / unit for axis, unit in units.items() if axis in run.coords}
    coordinates["t"] = run["t"] / disguise.time - (disguise.wait if shift_time else 0.0)
    return fields.assign_coords(coordinates), mottle.summary(run)
