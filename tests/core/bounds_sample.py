"""Short runs that reach the loops of every engine and of ode/. test_bounds.py runs this with bounds checks."""

import warnings

import mottle

LINE = {"x": [0, 10]}
PLANE = LINE | {"y": [0, 7]}
NO_FLUX = {"boundary": "no-flux"}
FISHER = "laplace(u) + u*(1 - u)"
CROWDED = "laplace(u) + u*(1 - conv(crowding, u))"
KERNELS = {"kernels": {"crowding": {"shape": "gaussian", "range": 0.5}}}
RIVER = {"walls": {"u": {"left": "no-flux", "right": "hostile"}}}
WAVE, SEED = "1 + 0.5*cos(pi*x/5)", "where(x < 2, 1, 0)"
WAVES, PATCH = f"{WAVE}*cos(2*pi*y/7)", "where((x - 5)^2 + (y - 3)^2 < 2, 1, 0)"
VAN_DER_POL = {"equations": {"u": "100*(u - u^3/3 - v)", "v": "u/100"}, "initial": {"u": 2, "v": 0}}
LORENZ = {"a": "10*(b - a)", "b": "a*(28 - c) - b", "c": "a*b - 8*c/3"}


def simulate(equation, start, domain=None, tables=None, **settings):
    print(equation, domain, settings, flush=True)
    source = {"equations": {"u": equation}, "initial": {"u": start}} | ({"domain": domain} if domain else {})
    mottle.simulate(source | {"simulate": {"until": 2, "frames": 3, "tolerance": 1e-3} | settings} | (tables or {}))


def spectral():
    simulate(CROWDED, WAVE, LINE | {"points": 240}, KERNELS, method="spectral")
    simulate(FISHER, WAVE, LINE | NO_FLUX | {"points": 96}, method="spectral")
    simulate(FISHER, WAVES, PLANE | {"points": [64, 48]}, method="spectral")
    simulate(FISHER, WAVES, PLANE | NO_FLUX | {"points": [64, 48]}, method="spectral")
    simulate("laplace(u) + u*(1 - u(t - 0.5))", WAVE, LINE, method="spectral")
    coupled = {"equations": {"u": "laplace(u + v) - u^3", "v": "laplace(v - u)"}, "initial": {"u": WAVE, "v": 0}}
    simulate("", WAVE, LINE, coupled, method="spectral")
    # So many points are shared among threads.
    simulate(FISHER, WAVES, PLANE | {"points": [256, 256]}, method="spectral", until=0.1)


def stencil():
    simulate("laplace(u) - dx(u) + u*(1 - u)", SEED, LINE, RIVER, method="stencil")
    simulate(CROWDED.replace("(u)", "(u^2)", 1), SEED, LINE, KERNELS, method="stencil")
    simulate("laplace(u) + where(y < x, 1, -1)*u*(1 - u)", PATCH, PLANE | NO_FLUX, method="stencil", until=0.5)
    simulate("div(where(x + y < 6, 1, 5)*grad(u)) - u", WAVES, PLANE | NO_FLUX, method="stencil", until=0.1)
    simulate(CROWDED, PATCH, PLANE, {"kernels": {"crowding": {"shape": "tophat", "range": 0.5}}}, method="stencil")
    simulate("laplace(u) + conv(crowding, u) - u^2", SEED, {"x": [0, 200]}, KERNELS, method="stencil")
    simulate("1000*laplace(u) + u*(1 - u)", WAVES, PLANE | {"points": [40, 36]}, method="stencil")


def noise():
    simulate(f"{FISHER} + 0.1*u*noise()", WAVE, LINE)
    simulate(f"{FISHER} + 0.1*sqrt(u)*noise()", SEED, LINE, RIVER)


def without_a_domain():
    simulate("u*(1 - u(t - 0.5))", 0.5)
    simulate("u*(1 - u) + 0.1*u*noise()", 0.5)
    simulate("2*u*(1 - u(t - 1))", 0.5, tables={"kind": "map"})
    simulate("2*u*(1 - u)", 0.3, tables={"kind": "map"})
    mottle.simulate(VAN_DER_POL | {"simulate": {"until": 500}})


def cycles_and_orbits():
    mottle.cycles(VAN_DER_POL)
    mottle.orbit(VAN_DER_POL, steps=20_000)
    mottle.orbit({"equations": LORENZ, "initial": dict.fromkeys(LORENZ, 1)}, steps=2000)
    mottle.orbit("vigilance-map", vary=("v", 0, 3, 5), steps=500)


if __name__ == "__main__":
    warnings.simplefilter("ignore", mottle.MottleWarning)
    for sample in (spectral, stencil, noise, without_a_domain, cycles_and_orbits):
        sample()
