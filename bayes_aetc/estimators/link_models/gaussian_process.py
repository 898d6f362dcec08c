"""`emulate="gp"`: each link takes the better of polynomials and a Gaussian process."""

from typing import ClassVar

import numpy as np

from bayes_aetc.estimators.emulation import WITH_KERNELS
from bayes_aetc.estimators.link_models.polynomial_chaos import PolynomialChaos

# Under this part of the line's residual variance, what is left is interpolation error and no noise.
_INTERPOLATED = 1e-4


class GaussianProcess(PolynomialChaos):
    """A process is one more set of terms, so nearly all else is as with the polynomials."""

    value = "gp"
    effort: ClassVar = WITH_KERNELS
    free_rows = 2**16
    useless = "No function of the inputs explains anything that the cheap models do not."
    excuses: ClassVar = PolynomialChaos.excuses | dict.fromkeys(
        ("pareto_k", "uneven_variance", "jackknife"),
        "An emulator errs most at the edge of its rows. The interval allows for that.",
    )

    def exact_fit(self) -> str | None:
        fit = self.trusted.fit
        if np.mean(fit.left_out[0] ** 2) < _INTERPOLATED * fit.plain_left_out[0]:
            return "The emulator predicts the trusted rows almost exactly, and leaves no noise."
        return super().exact_fit()
