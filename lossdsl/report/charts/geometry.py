"""Points and straight lines in the plane. A point is a complex number, and all arguments broadcast."""

import numpy as np


def distance_to_line(point: np.ndarray, start: np.ndarray, end: np.ndarray) -> np.ndarray:
    along, away = end - start, point - start
    share = (away * along.conj()).real / np.maximum(np.abs(along) ** 2, 1e-300)
    return np.abs(away - np.minimum(np.maximum(share, 0), 1) * along)


def cross(start: np.ndarray, end: np.ndarray, other_start: np.ndarray, other_end: np.ndarray) -> np.ndarray:
    """Whether two lines cross. Those that only touch do not."""
    along, other = (end - start).conj(), (other_end - other_start).conj()
    parts_other = ((other_start - start) * along).imag * ((other_end - start) * along).imag < 0
    return parts_other & (((start - other_start) * other).imag * ((end - other_start) * other).imag < 0)


def as_complex(pairs: np.ndarray) -> np.ndarray:
    return pairs[..., 0] + 1j * pairs[..., 1]


def as_pairs(points: np.ndarray) -> np.ndarray:
    return np.stack([points.real, points.imag], axis=-1)
