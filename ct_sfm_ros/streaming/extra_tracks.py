"""Many short tracks beside the tracker's few long ones. They only fill the cloud, and never move the pose."""

import cv2
import numpy as np

from ct_sfm_ros.arrays import Array
from ct_sfm_ros.frontend import klt
from ct_sfm_ros.frontend.anms import nearest
from ct_sfm_ros.frontend.features import length
from ct_sfm_ros.frontend.patches import RADIUS_PX
from ct_sfm_ros.frontend.pyramid import Pyramid
from ct_sfm_ros.frontend.view import View, pixels_at
from ct_sfm_ros.sensors import Frame, Tracks

POINTS, VIEWS, STEP_NS = (
    1500,
    4,
    130_000_000,
)  # the budget: so many points are followed over so many views, so far apart
_FIRST_ID = 2**31  # clear of the tracker's
_FAST_THRESHOLD = 6
_BACKTRACK_PX = 0.6
_LEAST_GUIDES = 10


class ExtraTracker:
    """Follows a batch of corners for `VIEWS` views, then starts another."""

    def __init__(self, view: View) -> None:
        self._view, self._allowed = view, view.allowed(RADIUS_PX)
        self._detector = cv2.FastFeatureDetector_create(_FAST_THRESHOLD)  # type: ignore[attr-defined]
        self._guides: Tracks | None = None  # the tracker's own, in the last view
        self._pyramid: Pyramid = ()
        self._views = self._next_id = 0

    def add(self, frame: Frame, guides: Tracks) -> Tracks | None:
        """Return the extra tracks in this frame, if it is one of their views."""
        before = self._guides
        if before is not None and 0 <= frame.stamp_ns - before.stamp_ns < STEP_NS:
            return None
        pyramid = self._view.pyramid(frame.gray)
        if before is None or self._views == VIEWS or not self._follow(pyramid, before, guides):
            self._start(pyramid, frame)
        self._guides, self._pyramid, self._views = guides, pyramid, self._views + 1
        return Tracks(frame.stamp_ns, self._ids, self._view.to_input(self._uv_px).astype(np.float32), self._rgb)

    def _start(self, pyramid: Pyramid, frame: Frame) -> None:
        """Take the strongest corner of each cell of a grid."""
        corners = self._detector.detect(pyramid[1], self._allowed[:-1:2, :-1:2].copy())
        uv_px = 2.0 * np.array([corner.pt for corner in corners]).reshape(-1, 2) + 0.5
        uv_px = uv_px[np.argsort([-corner.response for corner in corners])]
        cells = (uv_px * np.sqrt(POINTS / pyramid[0].size)).astype(int) @ (1, 2**16)
        self._uv_px = uv_px = uv_px[np.sort(np.unique(cells, return_index=True)[1])[:POINTS]]
        self._ids = (_FIRST_ID + self._next_id + np.arange(len(uv_px))).astype(np.uint32)
        self._rgb = pixels_at(frame.rgb(), self._view.to_input(uv_px))
        self._views, self._next_id = 0, (self._next_id + POINTS) % (_FIRST_ID - POINTS)

    def _follow(self, pyramid: Pyramid, before: Tracks, after: Tracks) -> bool:
        """Search where the tracker's features went: their common affine motion, and the nearest one's own."""
        _, in_before, in_after = np.intersect1d(before.ids, after.ids, assume_unique=True, return_indices=True)
        if len(in_before) < _LEAST_GUIDES or not len(self._uv_px):
            return False
        from_px, to_px = self._view.from_input(before.uv_px[in_before]), self._view.from_input(after.uv_px[in_after])
        change = np.linalg.lstsq(from_px - from_px.mean(axis=0), to_px - to_px.mean(axis=0), rcond=None)[0].T
        start_px, guide = self._uv_px, nearest(self._uv_px, from_px)
        guess_px = to_px[guide] + (start_px - from_px[guide]) @ change.T
        redo, undo = (np.tile(shape, (len(start_px), 1, 1)) for shape in (change, np.linalg.pinv(change)))
        found_px = klt.flow(self._pyramid, pyramid, start_px, guess_px, redo, 2)
        back_px = klt.flow(pyramid, self._pyramid, found_px, start_px, undo, 1)
        kept = (length(back_px - start_px) < _BACKTRACK_PX) & self._is_allowed(found_px)
        self._uv_px, self._ids, self._rgb = found_px[kept], self._ids[kept], self._rgb[kept]
        return True

    def _is_allowed(self, uv_px: Array) -> Array:
        height, width = self._allowed.shape
        return pixels_at(self._allowed, np.nan_to_num(uv_px).clip(0, (width - 1, height - 1))) > 0  # the rim is not
