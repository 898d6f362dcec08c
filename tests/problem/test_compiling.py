"""Light compilation gives JAX's own results, whichever options the installed release knows."""

import jax
import numpy as np

from bayes_aetc.problem import compiling


def test_an_option_that_jax_lacks_is_left_out(monkeypatch):
    monkeypatch.setitem(compiling._OPTIONS, "xla_no_such_option", True)
    power = compiling.lightly_compiled(lambda x, n: jax.numpy.sin(x) ** n, 1)
    np.testing.assert_allclose(power(np.arange(4.0), 3), np.sin(np.arange(4.0)) ** 3, rtol=1e-5)
