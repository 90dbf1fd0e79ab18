"""Finds the features of one frame in the next."""

import math
from dataclasses import replace

import numpy as np

from ct_sfm_ros.arrays import Array, median
from ct_sfm_ros.frontend import klt
from ct_sfm_ros.frontend.anms import nearest
from ct_sfm_ros.frontend.features import Features, inverse, length
from ct_sfm_ros.frontend.patches import RADIUS_PX, Patches
from ct_sfm_ros.frontend.pyramid import LEVELS, Pyramid

_BACKTRACK_PX = 0.7  # to the last exact frame
_MANY_LOST = 0.3  # share of the features, above which the prediction is doubted
_WORST_MISFIT = 0.45  # of any match
_FAIR_MISFIT, _MISFIT_MEDIANS = 0.15, 3.0  # a patch that fits worse than both is being covered or uncovered
_EYE = np.eye(2)


class Search:
    """KLT finds each feature from where it was last placed, its first view places it, and KLT back confirms it."""

    def __init__(self, features: Features, patches: Patches, before: Pyramid, after: Pyramid, step_s: float) -> None:
        self._features, self._patches, self._before, self._after = features, patches, before, after
        self._step_s = step_s
        self._expected = features.reshaping(step_s)
        self._found_px = features.uv_px.copy()
        self._shapes = features.shapes.copy()
        self._changed = self._expected.copy()
        self._misfit = np.full(len(features), math.inf)
        self.was_hard = False

    def run(self, guesses_px: list[Array]) -> tuple[Features, Array]:
        """Search round the best guess first; return the features that were found, moved, and their old rows."""
        best_px = guesses_px[0]
        in_view = self._in_view(best_px)
        self._attempt(np.flatnonzero(in_view), best_px)
        for guess_px in guesses_px:
            lost = self._misfit > _WORST_MISFIT
            if np.count_nonzero(lost & in_view) <= _MANY_LOST * np.count_nonzero(in_view) and not lost.all():
                break
            self._expected[lost], self.was_hard = _EYE, True
            self._attempt(np.flatnonzero(lost & self._in_view(guess_px)), guess_px, is_near=False)
        self._copy_neighbours(best_px)
        rows = self._fitting()
        strain_s = (self._changed - _EYE) / self._step_s
        moved = replace(
            self._features, uv_px=self._found_px, placed_px=self._found_px, shapes=self._shapes, strain_s=strain_s
        )
        return moved[rows], rows

    def _copy_neighbours(self, predicted_px: Array) -> None:
        """Try the lost features again, supposing that each surprised the prediction as its nearest neighbour did."""
        is_lost = self._misfit > _WORST_MISFIT
        lost, found = np.flatnonzero(is_lost), np.flatnonzero(~is_lost)
        if len(lost) and len(found):
            start_px, guess_px = self._features.uv_px, predicted_px.copy()
            neighbour = found[nearest(start_px[lost], start_px[found])]
            guess_px[lost] += self._found_px[neighbour] - predicted_px[neighbour]
            self._expected[lost] = self._changed[neighbour]
            self._attempt(lost[self._in_view(guess_px[lost], 1.5 * RADIUS_PX)], guess_px)

    def _fitting(self) -> Array:
        rows = np.flatnonzero(self._misfit <= _WORST_MISFIT)
        misfit = self._misfit[rows]
        return rows[misfit <= max(_FAIR_MISFIT, _MISFIT_MEDIANS * median(misfit))] if len(rows) else rows

    def _in_view(self, uv_px: Array, margin: float = 0.8 * RADIUS_PX) -> Array:
        height, width = self._after[0].shape
        u, v = uv_px.T
        return (u > margin) & (u < width - margin) & (v > margin) & (v < height - margin)

    def _attempt(self, rows: Array, guess_px: Array, is_near: bool = True) -> None:
        if len(rows) == 0:
            return
        features, change = self._features, self._expected.take(rows, axis=0)
        start_px, old_shapes = features.placed_px.take(rows, axis=0), features.shapes.take(rows, axis=0)
        ends = self._before, self._after, start_px, guess_px.take(rows, axis=0), change
        uv_px = klt.nearby(*ends)[0] if is_near else klt.flow(*ends, LEVELS - 1)
        shapes = change @ old_shapes
        misfit = self._patches.align(self._after[0], features.slots[rows], uv_px, shapes)
        change = shapes @ inverse(old_shapes)
        back_px = klt.flow(self._after, self._before, uv_px, start_px, inverse(change), 1)
        misfit[~(length(back_px - start_px) < _BACKTRACK_PX)] = math.inf
        self._found_px[rows], self._misfit[rows] = uv_px, misfit
        self._shapes[rows], self._changed[rows] = shapes, change
