"""What a result must say about the inputs that it rests on."""

import numpy as np

from bayes_aetc.problem.inputs import Draws, Sampler
from bayes_aetc.problem.repeats import repeat_notes
from bayes_aetc.problem.rows import Rows


def input_notes(rows: Rows, count: int, trusted: np.ndarray) -> list[str]:
    """For a study of `count` rows, with the `trusted` outputs `(runs, components)`."""
    if isinstance(rows.space, Sampler):
        return repeat_notes(rows, count)
    if not isinstance(rows.space, Draws):
        return []
    draws, outputs = len(rows.space.table), trusted[~np.isnan(trusted[:, 0])]
    size = f"{draws**-0.5:.2g} of each output's standard deviation"
    if outputs.shape[1] == 1 and len(outputs) > 1:
        size = f"a standard error of {outputs.std(ddof=1) / draws**0.5:.2g}"
    return [
        f"The interval is for the mean over these {draws:,} draws of the inputs. It leaves out "
        f"their own sampling error ({size}), which is larger if they are autocorrelated."
    ]
