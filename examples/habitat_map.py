"""An invasion over a map of habitat quality, with a lake that the species must go round."""

import mottle
import numpy as np
import xarray as xr

# A made-up survey stands in for your own: {"file": "survey.csv"} or {"file": "survey.nc"} would do as well.
x, y = xr.DataArray(np.arange(41.0), dims="x"), xr.DataArray(np.arange(25.0), dims="y")
hills = 0.8 + 0.4 * np.sin(x / 3) * np.cos(y / 4)
lake = np.exp(-(((x - 18) / 4) ** 2) - ((y - 10) / 7) ** 2)
quality = (hills - 3 * lake).assign_coords(x=x, y=y)

invasion = {
    "equations": {"u": "0.5*laplace(u) + u*(quality - u)"},
    "data": {"quality": {"values": quality, "interpolation": "cubic"}},
    "domain": {"x": [0, 40], "y": [0, 24], "boundary": "no-flux"},
    "initial": {"u": "exp(-(x - 4)^2 - (y - 10)^2)"},
    "simulate": {"until": 32, "frames": 33, "tolerance": 1e-4},
}
run = mottle.simulate(invasion)
mottle.plot(run, "habitat-map.png", force=True)
