"""The outlines of stations that are the cells of a regular or curvilinear grid."""

import numpy as np

_LONE_CELL = 0.25
"""Degrees across, for a cell with no other to measure by."""


def cell_corners(row: np.ndarray, column: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """(cell, corner, x or y). A cell reaches halfway to the next along its row and its column."""
    centres = x + 1j * y
    across, up = _steps(column, row, centres), _steps(row, column, centres)
    if np.isnan(across).all():
        across = np.nan_to_num(-1j * up, nan=_LONE_CELL)
    if np.isnan(up).all():
        up = 1j * across
    corners = centres[:, None] + (
        np.outer(across, [-0.5, 0.5, 0.5, -0.5]) + np.outer(up, [-0.5, -0.5, 0.5, 0.5])
    )
    return np.stack([corners.real, corners.imag], axis=2)


def _steps(along: np.ndarray, line: np.ndarray, centres: np.ndarray) -> np.ndarray:
    """The move from each cell to the next of its line; the usual one if it is alone there."""
    order = np.lexsort((along, line))
    same = np.diff(line[order]) == 0
    if not same.any():
        return np.full(len(order), np.nan, complex)
    moves = np.diff(centres[order])
    moves = (moves.real + 180) % 360 - 180 + 1j * moves.imag
    gaps = np.diff(along[order])
    each = moves[same] / gaps[same]
    usual = np.median(each.real) + 1j * np.median(each.imag)
    adjacent = same & (gaps == 1)
    sides = np.convolve(adjacent.astype(int), [1, 1])
    sums = np.convolve(np.where(adjacent, moves, 0), [1, 1])
    steps = np.empty(len(order), complex)
    steps[order] = np.where(sides > 0, sums / np.maximum(sides, 1), usual)
    return steps
