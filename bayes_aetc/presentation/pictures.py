"""Plots as images inside the page."""

import base64
import io
import warnings
from collections.abc import Callable
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from bayes_aetc.errors import InputError
from bayes_aetc.presentation.figures import literal
from bayes_aetc.solution import Solution
from bayes_aetc.text.html_tags import Html, image, tag

# Text stays text, so the browser's fonts draw names that Matplotlib's own lack.
_SETTINGS = {"svg.fonttype": "none", "svg.hashsalt": "report", "font.size": 9}
_MOST_VECTOR_POINTS = 300
_MOST_MARKERS = 60


def picture(
    plot: Callable[..., Any], subject: Any, caption: str, panels: int = 1, height: float = 2.7
) -> Html:
    """`plot(subject, ax=...)` with its caption, or the reason why this result has no such plot."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        # Not pyplot's, so that it neither needs a display nor shows up in a notebook.
        figure = Figure(figsize=(4.8 if panels == 1 else 10, height), layout="constrained")
        try:
            plot(subject, ax=figure.subplots(1, panels))
        except InputError as error:
            return tag("p", str(error), css="aside")
        for axes in figure.axes:
            for points in axes.collections:
                points.set_rasterized(np.size(points.get_offsets()) > 2 * _MOST_VECTOR_POINTS)
        svg = io.BytesIO()
        figure.savefig(svg, format="svg", dpi=150, metadata={"Date": None})
    return image(f"data:image/svg+xml;base64,{base64.b64encode(svg.getvalue()).decode()}", caption)


def components(solution: Solution, output: int = 0, *, ax: Any) -> None:
    """An array's mean and standard error, on two axes; by name, those of one `output`."""
    mean, stderr, of = solution.mean, solution.stderr, ""
    if solution.runs.labels is not None:
        name = solution.runs.labels[output][0]
        mean, stderr, of = mean[name], stderr[name], f" of {literal(name)}"
    mean, stderr = np.squeeze(mean), np.squeeze(stderr)
    if np.isinf(stderr).any() or np.isnan(stderr).all():
        raise InputError("Without a finite error, the components are not drawn.")
    labels = f"mean{of}", f"standard error{of}"
    for axes, values, label in zip(ax, (mean, stderr), labels, strict=True):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        if mean.ndim == 2:
            axes.figure.colorbar(axes.imshow(values, origin="lower", aspect="auto"), label=label)
            axes.set(xlabel="second index", ylabel="first index")
            axes.yaxis.set_major_locator(MaxNLocator(integer=True))
        else:
            axes.plot(values.ravel(), "o" if mean.size <= _MOST_MARKERS else "-", markersize=4)
            axes.set(xlabel="component", ylabel=label)
