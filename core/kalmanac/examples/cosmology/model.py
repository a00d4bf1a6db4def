"""Running CAMB with Halofit at redshift 0."""

from contextlib import suppress
from types import ModuleType

import numpy as np

from kalmanac.arrays import Floats, Progress
from kalmanac.examples.cosmology.sdss import BANDS
from kalmanac.messages import KalmanacError

PARAMETER_RANGES = {
    "n": (0.8, 1.4),
    "h": (0.5, 1.1),
    "sigma8": (0.6, 1.6),
    "omega_cdm": (0.0, 0.6),
    "omega_b": (0.02, 0.12),
}
# The 22 observed wavenumbers, and 33 more on either side at a similar spacing
WAVENUMBERS = np.r_[
    np.geomspace(0.001, 0.0137, 20).round(5), BANDS[:, 0], np.geomspace(0.35, 1.5, 13).round(4)
]
_TRIAL_AMPLITUDE = 2e-9


def simulate(parameters: Floats, *, progress: Progress | None = None) -> Floats:
    """Compute the nonlinear matter power spectrum of each run.

    Args:
        parameters: The values (m, 5), in the order of `PARAMETER_RANGES`.
        progress: Called before each run with the fraction done.

    Returns:
        The power (m, 55) at `WAVENUMBERS`, in (Mpc/h)³. A run that is unphysical, or that CAMB
        rejects, is a row of NaN.

    Raises:
        KalmanacError: If CAMB is not installed.
    """
    try:
        import camb
    except ImportError:
        raise KalmanacError(
            'Running the cosmology model needs CAMB. Install it with "pip install camb", or set '
            'rerun = "emulator".'
        ) from None
    power = np.full((len(parameters), len(WAVENUMBERS)), np.nan)
    for run, (n, h, sigma8, cdm, baryons) in enumerate(parameters):
        if progress:
            progress(run / len(parameters))
        # Given a NaN, CAMB can hang rather than refuse.
        if np.isfinite(parameters[run]).all() and min(h, sigma8, baryons) > 0 and cdm >= 0:
            with suppress(camb.CAMBError, camb.CAMBValueError):
                power[run] = _spectrum(camb, n, h, sigma8, cdm, baryons)
    return power


def _spectrum(
    camb: ModuleType, n: float, h: float, sigma8: float, cdm: float, baryons: float
) -> Floats:
    settings = camb.CAMBparams(WantCls=False)
    settings.set_cosmology(H0=100 * h, ombh2=baryons * h**2, omch2=cdm * h**2, mnu=0, YHe=0.24)
    settings.InitPower.set_params(As=_TRIAL_AMPLITUDE, ns=n)
    settings.set_matter_power(redshifts=[0], kmax=10, nonlinear=False, silent=True)
    # σ₈ is defined on the linear spectrum, so it fixes the amplitude before Halofit is applied.
    trial = camb.get_results(settings).get_sigma8_0()
    settings.InitPower.set_params(As=_TRIAL_AMPLITUDE * (sigma8 / trial) ** 2, ns=n)
    settings.NonLinear = camb.model.NonLinear_pk
    settings.NonLinearModel.set_params(halofit_version="takahashi")
    return camb.get_results(settings).get_matter_power_interpolator().P(0, WAVENUMBERS)
