"""Ice temperature, and the softness that follows from it.

Temperature is (layer, y, x, run), in kelvin, on layers that stretch with the ice. Heat is
conducted vertically, carried by the flow, made by shearing and supplied by the bed.
"""

import numpy as np

from kalmanac.examples.ice_sheet.flow import DENSITY, GRAVITY, Flow, net_outflow
from kalmanac.examples.ice_sheet.numerics import Array, solve_tridiagonal

SECONDS_PER_YEAR = 31_556_926.0
HEAT_CAPACITY = DENSITY * 2009.0  # J/(m³ K)
MELTING_POINT = 273.15  # K
GAS_CONSTANT = 8.314  # J/(mol K)
ACTIVATION_ENERGY = 6.0e4  # J/mol
REFERENCE_TEMPERATURE = 263.15  # K
REFERENCE_SOFTNESS = 3.5e-25 * SECONDS_PER_YEAR  # 1/(Pa³ yr)
THINNEST = 1.0  # m; bare ground is treated as this much ice, which takes the air's temperature

LAYERS = 8
# Height above the bed as a share of the thickness. Layers are thin near the bed, where ice shears.
_EDGES = np.linspace(0.0, 1.0, LAYERS + 1).reshape(-1, 1, 1, 1) ** 2
_WIDTHS = np.diff(_EDGES, axis=0)
_CENTRES = _EDGES[:-1] + _WIDTHS / 2
_GAPS = np.diff(_CENTRES, axis=0, append=1.0)  # to the next centre up, or to the surface
_SHEAR_SHARE = -np.diff((1.0 - _EDGES) ** 5, axis=0)
# Heat is carried with the velocity profile of uniformly soft ice.
_FLUX_BELOW = (5.0 * _EDGES + (1.0 - _EDGES) ** 5 - 1.0) / 4.0
_RELATIVE_SPEED = np.diff(_FLUX_BELOW, axis=0) / _WIDTHS


def layer_softness(temperature: Array) -> Array:
    """Return each layer's contribution (layer, y, x, run) to the column's Arrhenius softness."""
    coldness = 1.0 / temperature - 1.0 / REFERENCE_TEMPERATURE
    return REFERENCE_SOFTNESS * _SHEAR_SHARE * np.exp(-ACTIVATION_ENERGY / GAS_CONSTANT * coldness)


def shear_heat(flow: Flow, bed: Array, cell: float) -> Array:
    """Return the heat (y, x, run), in W/m², from the potential energy that the flow releases.

    `bed` is the height of the bed and `cell` the width of a cell, both in metres.
    """
    surface = bed + flow.thickness
    power = np.zeros_like(surface)
    # Half of the work done at a face goes to each of its cells.
    work_y = np.abs(flow.flux_y[1:-1] * np.diff(surface, axis=0))
    work_x = np.abs(flow.flux_x[:, 1:-1] * np.diff(surface, axis=1))
    power[:-1] += work_y
    power[1:] += work_y
    power[:, :-1] += work_x
    power[:, 1:] += work_x
    power[0] += np.abs(flow.flux_y[0]) * flow.thickness[0]
    return power * (DENSITY * GRAVITY / (2.0 * cell * SECONDS_PER_YEAR))


def step_heat(
    temperature: Array,
    flow: Flow,
    *,
    conductivity: Array,
    heating: Array,
    snowfall: Array,
    surface_temperature: Array,
    cell: float,
    years: float,
) -> Array:
    """Advance the ice temperature by one step.

    Each new value is a weighted mean of its neighbours plus its source, so any step is stable.

    Args:
        temperature: The temperature (layer, y, x, run) in kelvin, with the lowest layer first.
        flow: The thickness and fluxes during the step.
        conductivity: The thermal conductivity (run,) in W/(m K).
        heating: The heat source of each layer (layer, y, x, run) in W/m², including the bed's.
        snowfall: The accumulation in m/yr, which must broadcast to (y, x, run).
        surface_temperature: The temperature (y, x, 1) of the ice surface in kelvin.
        cell: The width of a cell in metres.
        years: The length of the step.

    Returns:
        The new temperature (layer, y, x, run), capped at the melting point.
    """
    depth = np.maximum(flow.thickness, THINNEST)
    warming = years * SECONDS_PER_YEAR / HEAT_CAPACITY / depth

    # Exchange across the top of each layer: conduction, and upwind vertical advection.
    conduction = conductivity * warming / depth / _GAPS
    spreading = net_outflow(flow.flux_y, flow.flux_x) * (years / cell) / depth
    rise = (_EDGES - _FLUX_BELOW)[1:] * spreading - _EDGES[1:] * (years * snowfall / depth)
    upper = (conduction - np.minimum(rise, 0.0)) / _WIDTHS
    lower = np.zeros_like(upper)
    lower[1:] = (conduction + np.maximum(rise, 0.0))[:-1] / _WIDTHS[1:]

    inflow, carried = _inflow(temperature, flow)
    renewal = _RELATIVE_SPEED * (years / cell / depth)
    right = temperature + renewal * carried + heating * warming / _WIDTHS
    right[-1] += upper[-1] * surface_temperature
    diagonal = 1.0 + lower + upper + renewal * inflow
    # Heat beyond the melting point is taken to drain away as water.
    return np.minimum(solve_tridiagonal(lower, diagonal, upper, right), MELTING_POINT)


def _inflow(temperature: Array, flow: Flow) -> tuple[Array, Array]:
    """The flux entering each cell from its neighbours, plain and weighted by their temperature."""
    inflow, carried = np.zeros_like(flow.thickness), np.zeros_like(temperature)
    flux_y, flux_x = flow.flux_y[1:-1], flow.flux_x[:, 1:-1]
    for flux, source, target in (
        (flux_y, np.s_[..., :-1, :, :], np.s_[..., 1:, :, :]),
        (-flux_y, np.s_[..., 1:, :, :], np.s_[..., :-1, :, :]),
        (flux_x, np.s_[..., :-1, :], np.s_[..., 1:, :]),
        (-flux_x, np.s_[..., 1:, :], np.s_[..., :-1, :]),
    ):
        entering = np.maximum(flux, 0.0)
        inflow[target] += entering
        carried[target] += entering * temperature[source]
    return inflow, carried
