"""The test power curve through the bin points (5.7.3)."""

import numpy as np

from stream_calc.plan.standards import CurveFit
from stream_calc.standards.binning import Floats
from stream_calc.standards.section import Unavailable


def fitted_power_kw(at_mps: Floats, points_mps: Floats, points_kw: Floats, form: CurveFit) -> Floats:
    """The agreed form of curve, at speeds between the first and the last point."""
    if form.fit == "polynomial":
        if len(points_mps) <= form.degree:
            raise Unavailable(
                f"A polynomial of degree {form.degree} takes {form.degree + 1} bins; there are {len(points_mps)}."
                " Supply more data, or lower curve.degree."
            )
        return np.asarray(np.polynomial.Polynomial.fit(points_mps, points_kw, form.degree)(at_mps), dtype=np.float64)
    if form.fit == "monotone_cubic" and len(points_mps) > 2:
        from scipy.interpolate import PchipInterpolator  # slow to import, and seldom agreed

        return np.asarray(PchipInterpolator(points_mps, points_kw)(at_mps), dtype=np.float64)
    return np.interp(at_mps, points_mps, points_kw)
