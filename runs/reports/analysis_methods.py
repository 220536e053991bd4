"""The sentences of a methods section for each analysis. docs/methods/ has the same methods at length."""

from collections.abc import Iterator

from ..experiments.stored_profiles import UNBOUNDED
from .record import ResultRecord, rounded

_LINEARISED = "The equations were linearised exactly about a uniform equilibrium"
_GINZBURG_LANDAU = "At Hopf points the model was reduced to a complex Ginzburg-Landau equation."
_TRANSVERSE = "The patterns were taken as stripes in the plane, and the Bloch waves also had a wavenumber along them."
_SPACES = {
    "spectral": "a Fourier or cosine series",
    "stencil": "conservative finite differences",
    # Older results do not name their discretisation.
    None: "a series or finite differences",
}


def _about_delays(record: ResultRecord) -> Iterator[str]:
    model = record.experiment.model
    if model.has_delays and not model.is_map:
        yield (
            "The rightmost roots of the characteristic equation were estimated by Chebyshev collocation, and refined "
            "by Newton's method."
        )


def equilibria(record: ResultRecord) -> Iterator[str]:
    yield "Uniform equilibria were found by damped Newton iterations from many starting points."
    if record.summary["complete"]:
        yield "Elimination by resultants in exact arithmetic showed the list to be complete."
    else:
        yield "The list was not proven complete."
    yield "Their stability was found from the exact linearisation."
    yield from _about_delays(record)


def cycles(record: ResultRecord) -> Iterator[str]:
    yield (
        "Limit cycles of the equations without space were searched for and solved by multiple shooting, and their "
        "stability was found from their Floquet multipliers."
    )


def portrait(record: ResultRecord) -> Iterator[str]:
    yield "The phase portrait is that of the equations without space, whose equilibria were found by Newton's method."
    if record.summary.get("cycles"):
        yield from cycles(record)


def bifurcate(record: ResultRecord) -> Iterator[str]:
    summary = record.summary
    yield (
        f"Branches of uniform equilibria were followed in {record.varied} by pseudo-arclength continuation, and "
        "bifurcations were located as the zeros of test functions."
    )
    yield from _about_delays(record)
    if any(point.get("criticality") for point in summary["points"]):
        yield "Criticality was found from the normal form, with exact second and third derivatives."
    if summary.get("cycle_branches"):
        yield "Limit cycles were solved by multiple shooting and continued too, with their Floquet multipliers."
    if "along" in summary:
        yield f"Curves of bifurcations were continued with {record.symbol(summary['along'])} as a second parameter."
    if summary.get("codimension_two"):
        yield "Points of codimension two were located as the zeros of test functions along those curves."
    if any(curve["kind"] == "cycle-fold" for curve in summary.get("curves", [])):
        yield "Folds of limit cycles were continued in both parameters by multiple shooting."
    if any("ginzburg_landau" in point for point in summary["points"]):
        yield _GINZBURG_LANDAU


def orbit(record: ResultRecord) -> Iterator[str]:
    steps = "adaptive Runge-Kutta steps, which were explicit unless stiffness called for implicit (Radau IIA) ones"
    how = "iterated" if record.experiment.model.is_map else f"integrated by {steps}"
    yield (
        f"Orbits of the equations without space were {how}. After a transient, the Lyapunov exponents were found from "
        "tangent vectors that were orthonormalised at each step."
    )
    if "basins" in record.summary:
        yield "Basins of attraction were told apart by the kind, the period and the extent of their attractors."


def dispersion(record: ResultRecord) -> Iterator[str]:
    yield f"{_LINEARISED}, and the growth rate of each wavenumber was found from that linear system."
    yield from _about_delays(record)
    if record.summary.get("power_peak"):
        yield "The power spectrum of the fluctuations was predicted by the linear-noise approximation."


def turing(record: ResultRecord) -> Iterator[str]:
    summary = record.summary
    modes = "the modes that fit the domain" if summary.get("boundary") else "all wavenumbers"
    yield (
        f"{_LINEARISED}, which was followed as {record.varied} changed. Thresholds were located where one of {modes} "
        "first becomes neutral."
    )
    yield from _about_delays(record)
    if "along" in summary:
        yield f"Repeating that for a series of values of {record.symbol(summary['along'])} gave the curves."
    if any(threshold.get("criticality") for threshold in summary["thresholds"]):
        yield "Criticality was found from the cubic (Stuart-Landau) amplitude equation."
    if any("plane" in threshold for threshold in summary["thresholds"]):
        yield "The pattern in the plane was predicted by the amplitude equations for stripes, squares and hexagons."
    if any("c1" in point for point in summary.get("turing_hopf", [])):
        yield "The normal form at each Turing-Hopf point came from a reduction to the centre manifold."
    if any("ginzburg_landau" in point for point in summary.get("hopf", [])):
        yield _GINZBURG_LANDAU


def steady(record: ResultRecord) -> Iterator[str]:
    summary = record.summary
    is_periodic_pattern = summary["boundary"] == UNBOUNDED
    subject = "The periodic pattern on the whole line" if is_periodic_pattern else "The solution on the domain"
    if "lattice" in summary:
        subject = f"Each pattern on the {summary['lattice']} lattice"
    space = _SPACES["spectral" if is_periodic_pattern else summary.get("method")]
    yield (
        f"{subject} was discretised by {space}, and solved by damped Newton iterations with the exact Jacobian. Its "
        "stability was found from the rightmost eigenvalues of that Jacobian."
    )
    if "lattice" in summary:
        yield "That covered all perturbations that are periodic on the lattice."
    elif is_periodic_pattern:
        yield "Perturbations of other wavelengths were examined as Bloch waves, by Hill's method."
    if "plane" in summary:
        yield _TRANSVERSE
    if "branches" in summary:
        yield f"Branches were followed in {record.varied} by pseudo-arclength continuation."


def steady_details(record: ResultRecord) -> Iterator[str]:
    summary = record.summary
    if summary["boundary"] == UNBOUNDED and summary["wavelength"]:
        yield f"The wavelength was {rounded(summary['wavelength'])}."
    if summary.get("error"):
        yield f"The profile's estimated relative error is {rounded(summary['error'], 1)}."


def balloon(record: ResultRecord) -> Iterator[str]:
    lengths = record.summary["wavelengths"]
    which = f"{len(lengths)} wavelengths from {rounded(min(lengths))} to {rounded(max(lengths))}"
    yield (
        f"For {which if len(lengths) > 1 else 'the wavelength ' + rounded(lengths[0])}, periodic patterns were "
        f"discretised by Fourier series and followed in {record.varied} by pseudo-arclength continuation. Their "
        "stability to perturbations of all wavelengths was found from Bloch waves, by Hill's method."
    )
    if "plane" in record.summary:
        yield _TRANSVERSE


def _predicted_speed(record: ResultRecord) -> str:
    if record.experiment.model.uses("x"):
        return (
            "The domain was taken as one period of an endless habitat. The linear spreading speed was found as the "
            "least speed of an exponential tail with a periodic profile."
        )
    return (
        "The linear spreading speed was found from the saddle points of the dispersion relation about the invaded "
        "state."
    )


def speed(record: ResultRecord) -> Iterator[str]:
    samples = record.summary.get("curve", [record.summary])
    if any(sample["predicted"] is not None for sample in samples):
        yield _predicted_speed(record)
    elif all(sample["measured"] is None for sample in samples):
        yield "The linearisation about the invaded state gave no finite spreading speed, and none was measured."
    if any(sample["measured"] is not None for sample in samples):
        solved = "solving for the travelling wave by Newton's method in the moving frame, on successively finer grids"
        fitted = "fitting its position against time"
        if record.variables is None or "curve" in record.summary:
            way = f"{solved} where that was possible, and otherwise by {fitted}"
        else:
            way = solved if "wave" in record.variables else fitted
        yield f"The front was simulated on a grid that followed it, and its speed was measured by {way}."
    if "curve" in record.summary:
        yield f"This was done for {len(samples)} values of {record.varied}."


def speed_details(record: ResultRecord) -> Iterator[str]:
    if record.summary.get("error"):
        yield f"The estimated error of the measured speed is {rounded(record.summary['error'], 1)}."


def fronts(record: ResultRecord) -> Iterator[str]:
    yield (
        "Fronts were located between the grid points in the frames of a simulation, and their speeds were fitted to "
        "those positions."
    )


def history(record: ResultRecord) -> Iterator[str]:
    yield "The pattern's wavenumber, amplitude, patches, mean and occupied area were measured in each stored frame."
