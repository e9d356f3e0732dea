"""Power curves of wind and solar plants."""

import numpy as np
from numpy.typing import ArrayLike


def wind_power(
    speed: ArrayLike, rated_mw: float, cut_in: float, rated_speed: float, cut_out: float
) -> np.ndarray:
    """Output of a wind plant in MW, equation (5) of the paper.

    The paper's denominator is a misprint for ``rated_speed - cut_in``.

    Parameters
    ----------
    speed : array_like
        Wind speed at hub height, m/s.
    rated_mw : float
        Output from the rated speed up to the cut-out speed, MW.
    cut_in, rated_speed, cut_out : float
        The corners of the curve, m/s.

    Examples
    --------
    >>> wind_power([3.0, 8.5, 20.0, 26.0], 60, cut_in=3.5, rated_speed=13.5, cut_out=25).tolist()
    [0.0, 30.0, 60.0, 0.0]
    """
    speed = np.asarray(speed, dtype=float)
    share = np.clip((speed - cut_in) / (rated_speed - cut_in), 0.0, 1.0)
    return np.where(speed > cut_out, 0.0, rated_mw * share)


def solar_power(
    irradiance: ArrayLike, rated_mw: float, knee: float = 150.0, standard: float = 1000.0
) -> np.ndarray:
    """Output of a solar plant in MW: quadratic below the knee, then linear, then constant.

    Parameters
    ----------
    irradiance : array_like
        W/m². A negative reading, as sensors give at night, yields no output.
    rated_mw : float
        Output at the standard irradiance and above, MW.
    knee, standard : float
        The corners of the curve, W/m². The defaults are those of the paper's plants.

    Examples
    --------
    >>> solar_power([75, 500, 1100], 40).tolist()
    [1.5, 20.0, 40.0]
    """
    r = np.clip(np.asarray(irradiance, dtype=float), 0.0, standard)
    return rated_mw * r / standard * np.minimum(r / knee, 1.0)
