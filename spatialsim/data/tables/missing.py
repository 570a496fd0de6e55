"""The numbers that people and programs write in place of a missing value."""

import numpy as np

from spatialsim.arrays import Array

_NINES = [10.0**digits - last for digits in range(2, 10) for last in (1, 0.1, 0.01, 0.001)]
_FILLS = [32767, 32768, 65535, 2**31 - 1, 2**31]


def is_code(values: Array, from_size: float = 9999) -> Array:
    """Runs of nines such as −9999 and 999.9, the ends of integer types, and huge fill values.

    Those smaller than `from_size`, whatever their sign, could be real.
    """
    size = np.abs(values)
    listed = np.isin(np.round(size, 3), np.round(_NINES + _FILLS, 3))
    return np.asarray((listed & (size >= from_size)) | (size >= 1e20))


def is_code_for_amount(values: Array, from_size: float = 9999) -> Array:
    """Marks the codes for missing amounts. For what cannot be negative, −1, −9, −99 and −999 are
    codes too."""
    is_negative_code = (values < 0) & (is_code(values, 0) | np.isin(values, (-1, -9)))
    return np.asarray(is_code(values, from_size) | is_negative_code)


def is_code_for_depth(values: Array) -> Array:
    """Depths may be negative, so −99 is a code only among positive ones, and with no neighbour."""
    coded = is_code(values, 999)
    small_codes = (values < 0) & is_code_for_amount(values) & ~coded
    return np.asarray(coded | (small_codes & ~((values < 0) & ~small_codes & ~coded).any()))


def is_code_among(values: Array) -> Array:
    """Marks the codes for missing values. For values of either sign, −9, −99 or 999.9 is a code if
    it stands apart from all the others by more than their whole range."""
    may_be = (is_code(values, 0) & ((values < 0) | (values % 1 > 0))) | np.isin(values, (-9, 999))
    others = values[np.isfinite(values) & ~may_be & ~is_code(values)]
    if not len(others):
        return np.asarray(is_code(values) | (may_be & (values < -99)))
    gap = np.maximum(others.min() - values, values - others.max())
    return np.asarray(is_code(values) | (may_be & (gap > np.ptp(others))))


def filled_along_years(values: Array) -> Array:
    """The values [year, age], with each NaN interpolated between years, or else as in the
    nearest."""
    filled = values.copy()
    years = np.arange(len(values))
    for age, is_known in enumerate(~np.isnan(values).T):
        if is_known.any():
            filled[:, age] = np.interp(years, years[is_known], values[is_known, age])
    return filled
