"""Stored arrays have their own layout, and hold the rows of many series end to end."""

from typing import Any

import numpy as np

from detectors.kernels.compiling import Ints, Records


def by_field_name(records: Records, layout: np.dtype[Any]) -> Records:
    """Return the records in another layout. A field that they lack starts at zero."""
    if records.dtype == layout:
        return records
    converted = np.zeros(len(records), layout)
    for name in set(records.dtype.names or ()) & set(layout.names or ()):
        converted[name] = records[name]
    return converted


def places_within(lengths: Ints) -> Ints:
    """0, 1, 2 and so on up to each length, end to end.

    >>> places_within(np.array([2, 0, 3])).tolist()
    [0, 1, 0, 1, 2]
    """
    places: Ints = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths)
    return places
