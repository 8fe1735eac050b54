"""Checks of user input. Each returns a clean value, or raises an error that names the argument."""

from __future__ import annotations

import math
import reprlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from epipy._utils.typing import Floats, Ints

#: The largest count of people. Kernels hold counts in float64, which is exact to twice this.
MAX_COUNT = 2**52

#: A count may miss a whole number by this relative error, as ``1000 * (1 - 0.07)`` does.
_ROUNDING = 1e-12


def show(value: object) -> str:
    """Return a short spelling of `value` for a message."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, int) and value.bit_length() > 128:
        return f"an integer of {value.bit_length()} bits"
    shortener = reprlib.Repr()
    shortener.maxstring = shortener.maxother = 60
    return shortener.repr(value)


def listing(names: Iterable[object], most: int = 8) -> str:
    """Return the first few of `names`, for a message."""
    names = list(names)
    text = ", ".join(show(name) for name in names[:most])
    return text if len(names) <= most else f"{text} and {len(names) - most:,} more"


def suggestion(name: object, known: Collection[Any]) -> str:
    """Return the end of a message about an unknown name: the closest one, and the choices.

    The closest name may well mean something else, so it never stands alone.
    """
    import difflib

    if not len(known):
        return "there are none"
    choices = f"choices are {listing(known, most=16)}"
    folded = {str(option).casefold(): option for option in known}
    close = difflib.get_close_matches(str(name)[:100].casefold(), folded, n=1)
    return f"did you mean {show(folded[close[0]])}? The {choices}" if close else f"the {choices}"


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return `value`, which must be one of `options`."""
    if not (isinstance(value, str) and value in options):
        raise ValueError(f"unknown {name} {show(value)}; {suggestion(value, options)}")
    return value


def names(argument: str, value: Any, known: Collection[str] | None = None) -> tuple[str, ...]:
    """Return one name or several as a tuple without repeats; all among `known`, if it is given."""
    given = [value] if isinstance(value, str) or not isinstance(value, Iterable) else list(value)
    if isinstance(value, set | frozenset):
        given.sort(key=str)
    for name in given:
        if not isinstance(name, str):
            raise TypeError(f"{argument} must hold names, not {show(name)}")
        if known is not None and name not in known:
            hint = suggestion(name, known)
            raise ValueError(f"unknown name {show(name)} in {argument}; {hint}")
    return tuple(dict.fromkeys(given))


def flag(name: str, value: Any) -> bool:
    """Return `value`, which must be True or False."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, not {show(value)}")
    return bool(value)


def mapping(name: str, value: Any, example: str) -> dict[Any, Any]:
    """Return a mapping, or a pandas Series or DataFrame, as a new dict."""
    if not (isinstance(value, Mapping) or callable(getattr(value, "items", None))):
        raise TypeError(f"{name} must be a mapping such as {example}, not {show(value)}")
    return dict(value.items())


def _numeric(name: str, values: Any, ndim: int | None) -> np.ndarray:
    """Return `values` as an array of integers or floats, refusing text, booleans and the like."""
    wanted = "a number" if ndim == 0 else "an array of numbers"
    if hasattr(values, "mask") and isinstance(values, np.ma.MaskedArray) and values.mask.any():
        raise ValueError(f"{name} has masked entries; fill or drop them")
    if isinstance(values, range):
        from epipy._utils.memory import require_memory

        require_memory(40 * ((values.stop - values.start) // values.step), name, "use fewer")
        if ndim != 0 and max(abs(values.start), abs(values.stop), abs(values.step)) < 2**40:
            values = np.arange(values.start, values.stop, values.step)
    try:
        array = np.asarray(values)
        if array.dtype == object and not any(
            isinstance(item, str | bytes | bool | None) for item in array.flat
        ):
            array = array.astype(np.float64)
    except OverflowError:
        raise ValueError(f"{name} is too large for a float: {show(values)}") from None
    except (TypeError, ValueError):
        raise TypeError(f"{name} must be {wanted}, not {show(values)}") from None
    if array.dtype.kind not in "iuf" or (ndim == 0 and array.ndim):
        raise TypeError(f"{name} must be {wanted}, not {show(values)}")
    if ndim is not None and array.ndim != ndim:
        raise ValueError(f"{name} must be {ndim}-dimensional, but has shape {array.shape}")
    return array


def _require(good: Any, name: str, array: np.ndarray, demand: str) -> None:
    """Raise a ValueError that shows the first entry of `array` that is not `good`."""
    if not good.all():
        index = np.unravel_index(np.argmin(good), array.shape)
        where = f" (at index {', '.join(map(str, index))})" if index else ""
        raise ValueError(f"{name} must be {demand}, not {show(array[index])}{where}")


def reals(
    name: str,
    values: Any,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    positive: bool = False,
    finite: bool = True,
    ndim: int | None = None,
) -> Floats:
    """Return a new C-ordered float64 array of `values`, all within [low, high] and none NaN."""
    array = np.array(_numeric(name, values, ndim), dtype=np.float64, order="C")
    if finite:
        _require(np.isfinite(array), name, array, "finite")
    else:
        _require(~np.isnan(array), name, array, "a number")
    if positive:
        _require(array > 0, name, array, "positive")
    if low > -math.inf:
        _require(array >= low, name, array, f"at least {low:g}")
    if high < math.inf:
        _require(array <= high, name, array, f"at most {high:g}")
    array += 0  # A rate of -0.0 would give a wait of minus infinity.
    return array


def real(
    name: str,
    value: Any,
    *,
    low: float = -math.inf,
    high: float = math.inf,
    positive: bool = False,
    finite: bool = True,
) -> float:
    """Return `value` as a float within [low, high]."""
    is_plain = type(value) in (int, float) and -1e300 < value < 1e300
    if is_plain and low <= value <= high and (value > 0 or not positive):
        return value + 0.0  # The common case, without the cost of an array.
    return float(reals(name, value, low=low, high=high, positive=positive, finite=finite, ndim=0))


def probability(name: str, value: Any) -> float:
    """Return `value` as a float within [0, 1]."""
    return real(name, value, low=0, high=1)


def counts(
    name: str, values: Any, *, low: int = 0, high: int = MAX_COUNT, ndim: int | None = None
) -> Ints:
    """Return a new C-ordered int64 array of `values`, which must be whole: 1e6 is, 10.5 is not."""
    array = _numeric(name, values, ndim)
    if array.dtype.kind == "f":
        array = array.astype(np.float64, copy=False)
        _require(np.isfinite(array), name, array, "a whole number")
        nearest = np.round(array)
        slack = np.minimum(_ROUNDING * np.abs(nearest), 1e-3)
        _require(np.abs(array - nearest) <= slack, name, array, "a whole number")
        array = nearest
    _require(array >= low, name, array, f"at least {low:,}")
    _require((array <= high) & (array < 2**63), name, array, f"at most {high:,}")
    return np.array(array, dtype=np.int64, order="C")


def count(name: str, value: Any, *, low: int = 0, high: int = MAX_COUNT) -> int:
    """Return `value` as an int within [low, high]."""
    if type(value) is int and low <= value <= high and value < 2**63:
        return value
    return int(counts(name, value, low=low, high=high, ndim=0))


def _increasing(name: str, array: np.ndarray) -> None:
    if array.ndim != 1 or array.size == 0:
        raise ValueError(
            f"{name} must be a list of one or more values, such as range(101), "
            f"not {show(array.tolist())}"
        )
    rising = array[1:] > array[:-1]
    if not rising.all():
        k = int(np.argmin(rising))
        raise ValueError(
            f"{name} must increase, but {show(array[k + 1])} follows {show(array[k])} "
            f"(at index {k + 1}); sort them and drop repeats"
        )


def times(values: Any, name: str = "times") -> Floats:
    """Return one or more finite times in strictly increasing order."""
    array = np.add(_numeric(name, values, None), 0.0, dtype=np.float64)
    # If they increase from one end within the limits to the other, all are within the limits.
    is_short = array.ndim != 1 or array.size < 2
    if is_short or not (
        array[0] >= -1e300 and array[-1] <= 1e300 and (array[1:] > array[:-1]).all()
    ):
        array = reals(name, values, low=-1e300, high=1e300)
        _increasing(name, array)
    return array


def steps(values: Any, name: str = "steps") -> Ints:
    """Return one or more step numbers in strictly increasing order."""
    array = counts(name, values, high=2**62)
    _increasing(name, array)
    return array


def by_compartment(name: str, values: Any, compartments: Sequence[str]) -> dict[str, Any]:
    """Return a mapping as a dict, once its keys are known to be compartments."""
    given = mapping(name, values, f"{{{compartments[0]!r}: ...}}")
    for key in given:
        if key not in compartments:
            raise ValueError(
                f"unknown compartment {show(key)} in {name}; {suggestion(key, compartments)}"
            )
    return given


def state_counts(values: Any, compartments: Sequence[str], name: str = "initial") -> Ints:
    """Return the number of people in each compartment; those left out hold 0."""
    given = by_compartment(name, values, compartments)
    state = [count(f"{name}[{c!r}]", given.get(c, 0)) for c in compartments]
    count(f"the population in {name}", sum(state))
    return np.array(state, dtype=np.int64)


def state_amounts(values: Any, compartments: Sequence[str], name: str = "initial") -> Floats:
    """Return the amount in each compartment, as counts or fractions; those left out hold 0."""
    given = by_compartment(name, values, compartments)
    return np.array([real(f"{name}[{c!r}]", given.get(c, 0), low=0) for c in compartments])
