"""Looking at arrays of any runtime, without importing that runtime."""

import contextlib
import math
import numbers
import sys
from typing import Any, TypeAlias

import array_api_compat
import numpy as np
from numpy.typing import NDArray

from .errors import InputError

Array: TypeAlias = Any
"""An array of any runtime, on any device."""

Host: TypeAlias = NDArray[Any]
"""A NumPy array."""

MOST_ROWS = 10**9

# The rounding error of a short calculation, as a share of its result, in float64 and in float32.
_DOUBLE_ROUNDING, _SINGLE_ROUNDING = 2.0**-44, 2.0**-21
_LARGEST_RESIDUE = 2.0**-32


def runtime_of(array: object) -> str:
    """The top-level package that an array's type comes from.

    Args:
        array: Any object.

    Returns:
        A name such as "numpy", "jax", "torch" or "cupy".

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> cb.extend.runtime_of(np.zeros(2))
        'numpy'
    """
    if type(array) is np.ndarray:
        return "numpy"
    for kind in type(array).__mro__:
        package = kind.__module__.partition(".")[0]
        if package in ("numpy", "torch", "cupy", "jax", "jaxlib"):
            return package.removesuffix("lib")
    return type(array).__module__.partition(".")[0]


def is_foreign(array: object) -> bool:
    """Whether this is an in-memory array of a runtime other than NumPy."""
    return runtime_of(array) not in ("numpy", "dask") and array_api_compat.is_array_api_obj(array)


def refuse_traced(value: object, name: str) -> None:
    """Refuse what stands for values inside `jax.jit`, where a call needs the values themselves."""
    parts = value.values() if isinstance(value, dict) else [value]
    jax = sys.modules.get("jax")
    if jax is not None and any(isinstance(part, jax.core.Tracer) for part in parts):
        raise InputError(
            f"{name} is traced by JAX, and its values are needed here. Inside jax.jit, use "
            "predictor.bounds, and trace only its new rows."
        )


def is_stored(array: object) -> bool:
    """Whether this array is memory-mapped or chunked, and so must be read a part at a time."""
    return isinstance(array, np.memmap) or (
        runtime_of(array) in ("dask", "xarray", "zarr", "h5py")
        and hasattr(array, "dtype")
        and hasattr(array, "shape")
    )


def on_device(array: Any) -> bool:
    """Whether reading this array from NumPy would take a transfer.

    Args:
        array: An array of any runtime.

    Returns:
        True for an array on a GPU or another accelerator.

    Examples:
        >>> import numpy as np
        >>> import cbengine as cb
        >>> cb.extend.on_device(np.zeros(2))
        False
    """
    runtime = runtime_of(array)
    if runtime == "torch":
        return bool(array.device.type != "cpu")
    if runtime == "jax":
        return any(device.platform != "cpu" for device in array.devices())
    return runtime == "cupy"


def to_numpy(array: Any) -> Host:
    """Any array, series or nested list as a NumPy array, sharing memory where it can.

    Args:
        array: The values, on any device.

    Returns:
        The same values on the host. Masked ones become NaN or None.

    Examples:
        >>> import cbengine as cb
        >>> cb.extend.to_numpy([[1, 2]]).shape
        (1, 2)
    """
    if type(array) is np.ndarray:
        return array
    runtime = runtime_of(array)
    if runtime == "torch":
        array = array.detach().cpu()
        return np.asarray(array.float() if "bfloat16" in str(array.dtype) else array)
    if runtime == "cupy":
        return np.asarray(array.get())
    if runtime not in ("numpy", "jax") and is_foreign(array):
        xp = array_api_compat.array_namespace(array)
        default = xp.__array_namespace_info__().default_device()
        return np.from_dlpack(array_api_compat.to_device(array, default))
    if isinstance(array, np.ma.MaskedArray) and np.ma.is_masked(array):
        missing: Any = np.nan if array.dtype.kind in "biuf" else None
        return np.where(array.mask, missing, array.data)
    return np.asarray(array)


def like(values: Host, template: Any) -> Array:
    """`values` as the kind of array that `template` is, on its device."""
    if not is_foreign(template):
        return values
    xp = array_api_compat.array_namespace(template)
    dtype = None
    if values.dtype.kind == "f":
        floating = xp.isdtype(template.dtype, "real floating")
        dtype = template.dtype if floating else xp.asarray(0.0).dtype
    return xp.asarray(np.array(values), dtype=dtype, device=_device(template))


def moved_to(values: Host, template: Any) -> Array:
    """`values` in the runtime and on the device of `template`, with their own type of number."""
    if runtime_of(template) == "jax":
        jax = sys.modules["jax"]
        with jax.enable_x64(True):
            return jax.device_put(values, _device(template) if template.committed else None)
    if not is_foreign(template):
        return values
    with beside(template):
        xp = array_api_compat.array_namespace(template)
        return xp.asarray(np.array(values), device=_device(template))


def _device(array: Any) -> Any:
    """The array's device. A JAX array may be spread over several, and then this is the first."""
    if _is_spread(array):
        return min(array.devices(), key=lambda device: device.id)
    return array_api_compat.device(array)


def _is_spread(array: Any) -> bool:
    sharding = getattr(array, "sharding", None) if runtime_of(array) == "jax" else None
    return sharding is not None and type(sharding).__name__ != "SingleDeviceSharding"


def take(array: Any, index: Host, axis: int = 0) -> Array:
    """Some entries along one axis, as the same kind of array."""
    if runtime_of(array) == "jax":
        # JAX would compile its own `take` for each length of index. It keeps the host's copy.
        return moved_to(np.take(to_numpy(array), index, axis), array)
    if is_foreign(array):
        with beside(array):
            xp = array_api_compat.array_namespace(array)
            return xp.take(array, like(index, array), axis=axis)
    return array[(slice(None),) * axis + (index,)]


def snapshot(array: Any) -> Array:
    """A copy, of the same kind, that nothing the caller does later can change."""
    runtime = runtime_of(array)
    if runtime == "torch":
        return array.detach().clone()
    if runtime == "jax":
        # A few rows cannot be split over devices as all of them were, so one device takes them.
        return moved_to(to_numpy(array), array) if _is_spread(array) else array
    if is_foreign(array):
        with beside(array):
            return array_api_compat.array_namespace(array).asarray(array, copy=True)
    return frozen(np.array(to_numpy(array)))


def beside(array: Any) -> contextlib.AbstractContextManager[Any]:
    """A scope for work on `array`. CuPy works on the current device, wherever the array is."""
    if runtime_of(array) != "cupy":
        return contextlib.nullcontext()
    scope: contextlib.AbstractContextManager[Any] = type(array.device)(array.device.id)
    return scope


def frozen(array: Host) -> Host:
    """The same array, made read-only."""
    array.setflags(write=False)
    return array


def numbered(count: int, name: str, what: str = "rows") -> Host:
    """0..count−1, for as many rows as we can keep a few numbers for."""
    if count > MOST_ROWS:
        raise InputError(f"{name} has {count} {what}, above the limit of {MOST_ROWS}. Give fewer.")
    return np.arange(count)


def position(name: str, index: tuple[int, ...]) -> str:
    """`name[2, 5]`, for a message."""
    return f"{name}[{', '.join(str(i) for i in index)}]" if index else name


def first(mask: Host) -> tuple[int, ...]:
    """The index of the first true cell."""
    return tuple(int(i) for i in np.unravel_index(np.argmax(mask), mask.shape))


def as_floats(values: Any, name: str) -> Host:
    """`values` in float64, or an error that names the first cell that is no real number."""
    try:
        array = to_numpy(values)
    except ValueError as error:
        raise InputError(f"{name} is ragged: give every row the same length.") from error
    if array.dtype.kind in "biuf" or runtime_of(values) == "jax":
        return array.astype(np.float64, copy=False)
    for index, cell in np.ndenumerate(array):
        if array.dtype.kind != "O" or isinstance(cell, str) or not hasattr(cell, "__float__"):
            raise InputError(
                f"{position(name, index)} is {array.item(index)!r}, not a real number. "
                "Encode text as numbers, and drop or fill missing values."
            )
    return array.astype(np.float64)


def as_finite(values: Any, name: str, remedy: str = "Drop or fill that row.") -> Host:
    """`values` in float64, or an error that names the first cell that is not finite."""
    array = as_floats(values, name)
    finite = np.isfinite(array)
    if not finite.all():
        index = first(~finite)
        raise InputError(f"{position(name, index)} is {spell(array[index])}. {remedy}")
    return array


def is_constant(values: Any) -> Host:
    """Whether values differ along their first axis by rounding alone, as 0.3 and 0.1 + 0.2 do.

    The result has the shape of one row. Such a column must not be divided by its spread.
    """
    values = to_numpy(values)
    if values.dtype.kind != "f":
        return np.asarray((values == values[:1]).all(axis=0))
    values = values.astype(np.float64, copy=False)
    with np.errstate(over="ignore", invalid="ignore"):
        spread, size = np.ptp(values, axis=0), np.abs(values).max(axis=0)
        if not ((spread <= _SINGLE_ROUNDING * size) | (size < _LARGEST_RESIDUE)).any():
            return np.zeros(values.shape[1:], bool)
        exact = (values % 1 == 0).all(axis=0) & (size < 2**53)
        single = (values == values.astype(np.float32)).all(axis=0) & (size < 2**53)
        rounding = np.where(exact, 0, np.where(single, _SINGLE_ROUNDING, _DOUBLE_ROUNDING))
        # What a subtraction leaves of two equal numbers is tiny and has only a few binary digits,
        # whereas a quantity in tiny units has them all.
        residue = (size < _LARGEST_RESIDUE) & (np.frexp(values)[0] * 2**8 % 1 == 0).all(axis=0)
    return np.asarray((spread <= rounding * size) | residue)


def spell(value: Any) -> str:
    """A number as people write it."""
    return "NaN" if value != value else f"{value:.10g}"


def as_count(value: Any, name: str, least: int = 1) -> int:
    """`value` as an integer of at least `least`."""
    is_number = isinstance(value, numbers.Real)
    whole = is_number and abs(value) < math.inf and value % 1 == 0
    if isinstance(value, bool) or not whole or value < least:
        raise InputError(f"{name} is {value!r}. Give a whole number of at least {least}.")
    return int(value)
