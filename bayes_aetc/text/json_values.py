"""Python and NumPy values in JSON's types."""

import math
import re
from typing import Any

import numpy as np


def plain(value: Any) -> Any:
    """`value` in JSON's types. Other objects become their repr, less any memory address."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(value))


def finite_json(value: Any) -> Any:
    def finite(item: Any) -> Any:
        if isinstance(item, dict):
            return {key: finite(one) for key, one in item.items()}
        if isinstance(item, list):
            return [finite(one) for one in item]
        return None if isinstance(item, float) and not math.isfinite(item) else item

    return finite(plain(value))
