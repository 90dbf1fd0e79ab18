"""The mapper's occupancy grid, as Nav2's static layer reads it: reliable, latched and along the map's axes."""

import array
import math
import time
from concurrent.futures import Future
from dataclasses import replace
from pathlib import Path

import numpy as np
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.grid import FILES, read_grid
from ct_sfm_ros.nodes import messages
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.depth import DepthReceiver
from ct_sfm_ros.results import UNKNOWN, Grid
from ct_sfm_ros.settings.dense import GridSettings
from ct_sfm_ros.streaming.frames import FrameTree
from ct_sfm_ros.streaming.gridding import Gridding
from ct_sfm_ros.streaming.mapping import Mapping

_PERIOD_S = 1.0
_MARGIN_M = 2.0  # of unknown cells: a camera does not see the robot's own spot, and Nav2 wants that on the map
_NOTHING = Grid(np.zeros((0, 0), np.int8), (0.0, 0.0), 0.1)
_NO_FLOOR = "The depth images show no floor, so nothing is added to the grid. Tilt the camera down, and check its TF."


def saved_grid(folder: Path, is_needed: bool) -> Grid | None:
    if any((folder / name).exists() for name in FILES):
        return read_grid(folder)
    if is_needed:
        raise InputError(f"{folder} has no grid, and localise draws none. Map with a grid first, or drop one of them.")
    return None


class GridSender:
    def __init__(self, node: PolledNode, map_frame: str) -> None:
        self.count, self._frame = 0, map_frame
        latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
        self._publisher = node.create_publisher(OccupancyGrid, "map", latched)

    def send(self, grid: Grid | None, t_ns: int = 0) -> None:
        """With no grid, one that has been sent gives way to one that is all unknown."""
        if grid is None and not self.count:
            return
        grid, self.count = grid or _NOTHING, self.count + 1
        margin = math.ceil(_MARGIN_M / grid.cell_m)
        cells = np.pad(grid.cells, margin, constant_values=UNKNOWN)
        message = OccupancyGrid(header=messages.to_header(t_ns, self._frame), data=array.array("b", cells.tobytes()))
        info, corner = message.info, message.info.origin.position
        info.resolution, (info.height, info.width), info.origin.orientation.w = float(grid.cell_m), cells.shape, 1.0
        corner.x, corner.y = (float(value - margin * grid.cell_m) for value in grid.origin_m)
        corner.z = float(grid.floor_m)
        self._publisher.publish(message)


class LiveGrid:
    """Draws depth images over the saved grid, and sends the result every second."""

    def __init__(
        self, node: PolledNode, tree: FrameTree, sender: GridSender, settings: GridSettings, saved: Grid | None
    ) -> None:
        self._node, self._sender, self._saved = node, sender, saved
        self._settings = replace(settings, cell_m=saved.cell_m) if saved else settings
        self.depth, self._due_s = DepthReceiver(node, tree), 0.0

    def start(self, mapping: Mapping) -> None:
        self._mapping, self.gridding = mapping, Gridding(mapping.mapper, self._settings, self._saved)
        self._drawing: Future[Grid | None] | None = None

    def step(self, camera_frame: str, has_spline: bool) -> None:
        for image in self.depth.take():
            self.gridding.add(*image)
        first, spline = self._mapping.calibration, self._mapping.followed
        if has_spline and first and spline and (own := self.depth.calibration(first, camera_frame)):
            try:
                self.gridding.follow(spline, own)
            except InputError as error:  # an image is decoded only now
                self._node.health.refuse("depth_image", error)
        if self._drawing is not None and self._drawing.done():
            drawn, self._drawing = self._drawing, None
            self._sender.send(drawn.result(), spline.end_ns if spline else 0)
        if self._drawing is None and (now_s := time.monotonic()) >= self._due_s:
            self._drawing, self._due_s = self.gridding.draw(), max(self._due_s + _PERIOD_S, now_s + _PERIOD_S / 2)

    def inspect(self) -> dict[str, object]:
        self.depth.inspect()
        self._node.health.hold("no_floor", _NO_FLOOR if self.gridding.lacks_floor else None)
        return {"grid_hz": self._node.health.rate_hz("grid", self._sender.count), "scans": self.gridding.scanned}
