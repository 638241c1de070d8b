"""Which generator a row of costs belongs to."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from lossdsl.network import cells

NONE, SEVERAL = -1, -2


def by_unit(generators: pd.DataFrame, buses: Iterable[object], units: Iterable[object]) -> np.ndarray:
    """Positions by bus and PSS/E's unit id. Without `unit_id`, the units at a bus count from 1."""
    own = generators["unit_id"] if "unit_id" in generators else places_at_bus(generators)
    return _find(_keys(generators["bus"], _upper(own)), _keys(buses, _upper(units)))


def by_place(generators: pd.DataFrame, others: pd.DataFrame) -> np.ndarray:
    """The positions of another table's generators: the second one at a bus is the second one there."""
    own, theirs = (_keys(table["bus"], places_at_bus(table)) for table in (generators, others))
    return _find(own, theirs)


def by_columns(own: list[Iterable[object]], given: list[Iterable[object]]) -> np.ndarray:
    return _find(_keys(*own), _keys(*given))


def places_at_bus(generators: pd.DataFrame) -> np.ndarray:
    return generators.groupby("bus", sort=False).cumcount().to_numpy() + 1


def guessed_order(generators: pd.DataFrame, positions: np.ndarray) -> np.ndarray:
    """The ids of those that `by_unit` told from their neighbours by their order alone."""
    is_guess = generators["bus"].duplicated(keep=False).to_numpy() & ("unit_id" not in generators)
    found = positions[positions >= 0]
    return generators.index.to_numpy()[found[is_guess[found]]]


def _upper(values: Iterable[object]) -> list[str]:
    return [_text(value).upper() for value in values]


def _keys(*columns: Iterable[object]) -> list[tuple[str, ...]]:
    return list(zip(*(map(_text, column) for column in columns), strict=True))


def _text(value: object) -> str:
    """7, 7.0, "7" and "'7 '" are the same key."""
    return cells.number_text(value) if isinstance(value, float) else str(value).strip(" '")


def _find(own: list[tuple[str, ...]], given: list[tuple[str, ...]]) -> np.ndarray:
    positions: dict[tuple[str, ...], int] = {}
    for position, key in enumerate(own):
        positions[key] = SEVERAL if key in positions else position
    return np.array([positions.get(key, NONE) for key in given], dtype=np.int64)
