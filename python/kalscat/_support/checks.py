"""Checks of arguments. Each returns a clean value, or names the argument and its fault."""

import math
import numbers
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .types import Array, ComplexArray, RealArray

T = TypeVar("T")


def finite(name: str, value: Any) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite real number, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, not {number:g}")
    return number


def not_negative(name: str, value: Any) -> float:
    number = finite(name, value)
    if number < 0:
        raise ValueError(f"{name} must not be negative, but it is {number:g}")
    return number


def wavenumber(value: Any) -> float | complex:
    """A float, unless the bath absorbs."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, complex | np.complexfloating):
        return positive("the wavenumber k", value)
    real, imag = positive("the wavenumber k", value.real), finite("Im k", value.imag)
    if imag < 0:
        raise ValueError(
            f"the wavenumber k = {value:g} would amplify: in exp(-iωt) a bath that absorbs has "
            "Im k > 0, so conjugate it"
        )
    return complex(real, imag) if imag else real


def fraction(name: str, value: Any) -> float:
    number = finite(name, value)
    if not 0 < number < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, not {number:g}")
    return number


def count(name: str, value: Any, least: int = 1) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, numbers.Integral | np.bool_) or value not in (0, 1):
        raise ValueError(f"{name} must be True or False, not {value!r}")
    return bool(value)


def one_of(name: str, value: Any, choices: tuple[str, ...]) -> str:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if not isinstance(value, str) or value not in choices:
        listed = " or ".join(f'"{choice}"' for choice in choices)
        raise ValueError(f"{name} must be {listed}, not {value!r}")
    return value


def optional(check: Callable[[str, Any], T], name: str, value: Any) -> T | None:
    return None if value is None else check(name, value)


def pair(name: str, value: Any, meaning: str) -> tuple[Any, Any]:
    try:
        first, second = value
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair {meaning}, not {value!r}") from None
    return first, second


def instance(name: str, value: object, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise ValueError(f"{name} must be a kalscat.{kind.__name__}, not {type(value).__name__}")
    return value


def numeric(name: str, value: ArrayLike) -> Array:
    """An array of numbers, not yet copied. Masked entries become NaN."""
    try:
        if isinstance(value, np.ma.MaskedArray):
            value = np.where(np.ma.getmaskarray(value), np.nan, value.data)
        array = np.asarray(value)
        if array.dtype == object:
            array = np.real_if_close(array.astype(complex), tol=0)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be an array of numbers: {error}") from None
    if array.dtype.kind not in "biufc":
        raise ValueError(f"{name} must be an array of numbers, not of dtype {array.dtype}")
    return array


def real_array(name: str, value: ArrayLike) -> RealArray:
    """A private float64 copy."""
    array = numeric(name, value)
    if np.iscomplexobj(array) and np.any(array.imag != 0):
        raise ValueError(f"{name} must be real, but it has an imaginary part")
    return np.array(array.real, dtype=np.float64, order="C")


def all_finite(name: str, array: Array) -> None:
    bad = ~np.isfinite(array)
    if bad.any():
        where = tuple(int(i) for i in np.argwhere(bad)[0])
        kind = "NaN" if np.isnan(array[where]) else "an infinite value"
        raise ValueError(f"{name} must be finite, but it holds {kind} at index {where}")


def on_grid(
    name: str, found: tuple[int, ...], shape: tuple[int, ...], leading: bool = False
) -> None:
    """With `leading`, any axes may come before the grid's."""
    last = found[-len(shape) :] if leading else found
    if last != shape:
        order = ", ".join(f"i{axis}" for axis in "xyz"[: len(shape)])
        hint = f"; arrays are indexed [{order}]" if last == shape[::-1] else ""
        raise ValueError(f"{name} has shape {found}, but the grid has shape {shape}{hint}")


def medium(name: str, value: ArrayLike, shape: tuple[int, ...]) -> ComplexArray:
    """A private complex128 copy of a finite array on a grid."""
    array = numeric(name, value)
    on_grid(name, array.shape, shape)
    copy = np.array(array, dtype=np.complex128, order="C")
    all_finite(name, copy)
    return copy


def called(name: str, function: Callable[..., T], *arguments: Any) -> T:
    """A user's function. Its error must not pass for one of the run's, such as a failed solve."""
    try:
        return function(*arguments)
    except Exception as error:
        raise ValueError(f"{name} raised {type(error).__name__}: {error}") from error


def frozen(array: Array) -> Array:
    array.flags.writeable = False
    return array
