"""The array types of the package."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

# float64 unless a docstring says otherwise; shapes are given where the array is.
Array: TypeAlias = NDArray[Any]
Triple: TypeAlias = tuple[float, float, float]
