"""How large must a patch with hostile edges be? For u' = u'' + u(1 - u), longer than π."""

import mottle
import numpy as np

patch = {
    "equations": {"u": "laplace(u) + u*(1 - u)"},
    "parameters": {"L": 4},
    "domain": {"x": [0, "L"], "boundary": "hostile"},
    "initial": {"u": "sin(pi*x/L)"},
    "simulate": {"until": 500},
}
sizes = mottle.sweep("simulate", patch, over={"L": np.linspace(2, 8, 31)}, workers=1)
mottle.plot(sizes, "critical-patch.png", variable="u_max", force=True)
