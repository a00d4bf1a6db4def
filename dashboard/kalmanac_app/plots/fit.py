"""How well the runs and the posterior match the observations."""

from collections import Counter
from itertools import groupby

import numpy as np

from kalmanac.arrays import Floats, Mask
from kalmanac.calibration.calibrate import Calibration
from kalmanac.inference.gaussian import HALF_WIDTH
from kalmanac.study.data import Output
from kalmanac.study.geometry import Curve
from kalmanac.study.number_text import number, short
from kalmanac.study.quantity import Quantity
from kalmanac_app.plots.drawing import AxisSpec, Drawing, Style, band, line, lines, points, spanning
from kalmanac_app.plots.places import in_site_order, site_numbers

_MOST_BARS, _MOST_NAMES = 160, 24
_MOST_EVEN = 30
MOST_MARKED = 400


def is_observed_widely(result: Calibration, output: Output) -> bool:
    """Whether some of its observations are too many to mark, as those of a whole map are."""
    data = result.setup.measured
    is_its_own = data.output == result.study.outputs.index(output)
    return bool((data.group_sizes[is_its_own] > MOST_MARKED).any())


def projected(result: Calibration) -> Mask:
    """Which (n,) of the values that the filter saw are EOF weights, and not measurements."""
    data, outputs = result.observations, result.study.outputs
    # Projecting a group always leaves it with fewer values.
    given, seen = Counter(result.setup.measured.groups), Counter(data.groups)
    is_stored = np.array([output.modes is not None for output in outputs])[data.output]
    return is_stored | np.array([seen[group] < given[group] for group in data.groups], dtype=bool)


def misfits(result: Calibration) -> Drawing:
    """Model minus data in units of each observation's error, so that all share one axis."""
    data = result.observations
    (before, before_sd), (after, after_sd) = result.misfits
    is_weight = projected(result)
    is_projected = bool(is_weight.any())
    noun = "values compared, with maps as patterns (EOFs)" if is_projected else "observations"
    if len(data) > _MOST_BARS:
        return _misfit_histogram(before, after, "values compared" if is_projected else noun)
    x = _places_across(result)
    ends = np.array([0.4, len(data) + 0.6])
    reach = HALF_WIDTH * np.array([-1, 1])
    prior = before[:, None] + before_sd[:, None] * reach
    posterior = after[:, None] + after_sd[:, None] * reach
    y = AxisSpec("model − data (errors)", spanning(prior, posterior, reach))
    if is_projected and not is_weight.all() and np.abs(y.limits).max() > _MOST_EVEN:
        # Patterns can miss by hundreds of errors, which would flatten the measurements beside them.
        prior, posterior, after, reach = map(np.arcsinh, (prior, posterior, after, reach))
        limits = spanning(prior, posterior, reach)
        steps = np.outer([-1, 1], [0, 2, *10 ** np.arange(1, 9)]).ravel()
        marks = {float(np.arcsinh(step)): short(step) for step in steps}
        shown = tuple(one for one in sorted(marks.items()) if limits[0] <= one[0] <= limits[1])
        y = AxisSpec("model − data (errors, uneven scale)", limits, ticks=shown)
    tips = []
    for row, fitted in enumerate(result.fitted[0]):
        show = number if is_weight[row] else _quantity(result, row).value
        tips.append(f"{data.names[row]}: observed {show(data.values[row])}, fitted {show(fitted)}")
    thick = float(np.clip(120 / len(data), 1.5, 8))
    layers = [
        lines(
            "prior", Style("prior", "Prior 90% (Gaussian)", thick, alpha=0.45), x[:, None], prior
        ),
        band("data", Style("observation", "Observed 90%", alpha=0.25), ends, *reach),
        line("zero", Style("observation", size=1.2), ends, 0),
        lines(
            "posterior",
            Style("posterior", "Posterior 90%", max(1, thick / 2.5)),
            x[:, None],
            posterior,
        ),
        points("fitted", Style("posterior", size=max(3, thick)), x, after, tips=tips),
    ]
    group = f"{data.groups[0]} " * (is_projected and len({*data.groups}) == 1)
    names, title = [name.removeprefix(group) for name in data.names], ""
    if is_weight.all() and all(name.startswith("EOF ") for name in names):
        names, title = [name.removeprefix("EOF ") for name in names], "pattern (EOF) number"
    outputs = [result.study.outputs[index] for index, _ in groupby(data.output)]
    curve, stem = outputs[0].geometry, f"{outputs[0].name}["
    if isinstance(curve, Curve) and all(name.startswith(stem) for name in names):
        names, title = [name.removeprefix(stem)[:-1] for name in names], curve.axis.label
    # Sites need only their numbers, if each output's stand together.
    if (numbers := site_numbers(data.names)) and len({*outputs}) == len(outputs):
        labels = (Quantity.of(output).label for output in outputs)
        names, title = numbers, f"site, for {' and then '.join(labels)}"
        between = np.flatnonzero(np.diff(data.output))[:, None] + 1.5
        layers.append(lines("between outputs", Style("muted", size=1.2), between, y.limits))
    ticks = tuple(zip(x, names, strict=True)) if len(data) <= _MOST_NAMES else None
    if ticks is None and not is_projected:
        step = -(-len(data) // (_MOST_NAMES // 2))
        ticks = tuple(sorted(zip(x, names, strict=True))[::step])
        title = title or f"observations, with one in {step} named"
    measured = np.flatnonzero(~is_weight)
    sites = site_numbers([data.names[row] for row in measured])
    if is_projected and sites and len(sites) <= _MOST_NAMES:
        patterns = [(x[row], data.names[row].split()[-1]) for row in np.flatnonzero(is_weight)]
        step = max(5, len(patterns) // 4)
        ticks = (
            *((at, f"P{number}") for at, number in patterns[:-1:step]),
            *zip(x[measured], sites, strict=True),
        )
        title = "the map's patterns (P), and each site by its number"
    across, count = (
        AxisSpec(title if ticks else noun, tuple(ends), ticks=ticks),
        len(result.stage_runs),
    )
    caption = (
        "The posterior here is the filter's, before validation"
        + f", after {count} stages" * (count > 1)
    )
    if result.is_emulated:
        caption += ". It includes the emulator's error"
    return Drawing("fit", across, y, layers, caption=caption)


def _places_across(result: Calibration) -> Floats:
    """1, 2, … for the observations. A route's sites, which come as visited, are put in order."""
    data, order = result.observations, list[int]()
    for _, part in groupby(range(len(data)), lambda row: data.groups[row]):
        rows = [*part]
        if sites := site_numbers([data.names[row] for row in rows]):
            rows = [row for _, row in sorted(zip(map(in_site_order, sites), rows, strict=True))]
        order += rows
    return np.argsort(order).astype(float) + 1


def _quantity(result: Calibration, row: int) -> Quantity:
    """What one observation measures. Each column of a table may have units of its own."""
    data = result.observations
    output, matrix = result.study.outputs[data.output[row]], data.operator.matrix
    columns = matrix.indices[matrix.indptr[row] : matrix.indptr[row + 1]] - output.columns.start
    is_named = output.names and len(columns) == 1
    return Quantity.of(output, output.names[columns[0]] if is_named else None)


def _misfit_histogram(before: np.ndarray, after: np.ndarray, noun: str) -> Drawing:
    reach = max(4.0, float(np.quantile(np.abs([before, after]), 0.95)))
    edges = np.linspace(-reach, reach, 42)
    x = np.repeat(edges, 2)[1:-1]
    prior, posterior = (np.repeat(np.histogram(v, edges)[0], 2) for v in (before, after))
    top = 1.08 * max(prior.max(), posterior.max())
    layers = [
        band(
            "data",
            Style("observation", "Observed 90%", alpha=0.25),
            HALF_WIDTH * np.array([-1, 1]),
            0,
            top,
        ),
        line("prior", Style("prior", "Prior mean"), x, prior),
        line("posterior", Style("posterior", "Posterior mean"), x, posterior),
    ]
    x_ruler = AxisSpec("model − data (errors)", (-reach, reach))
    return Drawing("misfits", x_ruler, AxisSpec(noun, (0, top)), layers)
