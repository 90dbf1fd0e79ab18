"""The node that knows places again, and sends map -> odom and, if asked, an occupancy grid."""

import os
import pathlib
import time

import numpy as np
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import CompressedImage, PointCloud2
from std_msgs.msg import String
from std_srvs.srv import Trigger

from ct_sfm_ros.errors import InputError
from ct_sfm_ros.files.atomic import writing
from ct_sfm_ros.files.grid import FILES as GRID_FILES
from ct_sfm_ros.files.grid import write_grid
from ct_sfm_ros.files.maps import NAME, load_map, map_file, save_map
from ct_sfm_ros.frontend import warmup as frontend_warmup
from ct_sfm_ros.geometry import rotations
from ct_sfm_ros.live import warmup
from ct_sfm_ros.maps import Map
from ct_sfm_ros.nodes import messages, spline, transforms
from ct_sfm_ros.nodes.base import PolledNode
from ct_sfm_ros.nodes.camera_topics import declare_cameras, tracks_topic
from ct_sfm_ros.nodes.grid import GridSender, LiveGrid, saved_grid
from ct_sfm_ros.nodes.inbox import Inbox, Queue
from ct_sfm_ros.nodes.links import TracksReceiver
from ct_sfm_ros.nodes.silence import watch_silence
from ct_sfm_ros.nodes.tf_listener import TfListener
from ct_sfm_ros.spline.spline import Spline
from ct_sfm_ros.streaming import gridding
from ct_sfm_ros.streaming.frames import FrameTree
from ct_sfm_ros.streaming.mapping import Mapping

_DEPTH, _SHOW_PERIOD_S = 50, 1.0


class MapperNode(PolledNode):
    def __init__(self) -> None:
        super().__init__("mapper")
        self._map_frame = transforms.frame_name(self.parameter("map_frame", "map", "The map's frame, with z up."))
        self._save_folder = self.path_parameter("save_folder", "Where ~/save writes map and grid.", "ct_sfm_map")
        path = self.path_parameter("map", "A map.npz, or its folder, to start from.")
        self._saved = load_map(path) if path else None
        self._grows = not self.parameter("localise", False, "Only find the robot in the given map, and add nothing.")
        if not (self._grows or path):
            raise InputError("There is no map to localise in. Name one, with -p map:=DIR")
        has_grid = self.parameter("grid", False, "Publish an occupancy grid, from depth images and the given map.")
        self._settings = self.declare_settings("grid.").grid
        self._settings.check()
        self._saved_grid = saved_grid(map_file(path).parent, not self._grows) if has_grid and path else None
        self._sender = GridSender(self, self._map_frame) if has_grid else None
        self._grid: LiveGrid | None = None
        self._cameras = range(len(declare_cameras(self)))
        self._tree, self._show_due_s, self._camera_frame = FrameTree(), 0.0, ""
        self._send_transform = transforms.broadcaster(self)
        self._path = self.create_publisher(Path, "map/path", 1)
        self._cloud = self.create_publisher(PointCloud2, "map/landmarks", 1)

    def prepare(self) -> None:
        frontend_warmup.compile_kernels()
        warmup.compile_kernels()
        if self._sender and self._grows:
            gridding.compile_kernels()

    def connect(self) -> None:
        self._tracks = [TracksReceiver(self, k) for k in self._cameras]
        self._pictures = [Inbox(self, CompressedImage, f"{tracks_topic(k)}/picture", _DEPTH) for k in self._cameras]
        self._splines = Inbox(self, PointCloud2, "spline", _DEPTH, urgent=True)
        self._calibrations = Queue(self, String, "calibration", 1)
        self._hints = Queue(self, PoseWithCovarianceStamped, "initialpose", 1)
        self._tf = TfListener(self, self._tree)
        if self._sender:
            self._sender.send(self._saved_grid)
        if self._sender and self._grows:
            self._grid = LiveGrid(self, self._tree, self._sender, self._settings, self._saved_grid)
        self._start()
        self.create_service(Trigger, "~/save", self._on_save)
        self.create_service(Trigger, "~/reset", self._on_reset)

    def step(self) -> bool:
        mapping, splines = self._mapping, self._splines.take(_read_spline)  # first, so that all they cover has come too
        self._calibrations.take(lambda text: mapping.set_camera(text.data))
        self._hints.take(self._on_hint)
        needs_tf = mapping.needs_tf or (self._grid is not None and self._grid.depth.T_depth_first is None)
        self._tf.follow_motion(needs_tf)
        if needs_tf:
            self._tf.read()
        for camera in self._cameras:
            pictures = self._pictures[camera].take(lambda image: (messages.stamp_ns(image), image.data.tobytes()))
            tracked = self._tracks[camera].take()
            mapping.add([tracks for tracks, *_ in tracked], pictures, camera)
            self._camera_frame = transforms.frame_name(tracked[-1][2]) if tracked and not camera else self._camera_frame
        for solved, odom_frame in splines:
            for t_ns, T_map_odom in mapping.add_spline(solved, odom_frame):
                self._send_transform(transforms.to_transform(t_ns, self._map_frame, odom_frame, T_map_odom))
        if splines and time.monotonic() >= self._show_due_s:
            self._show(splines[-1][0].end_ns)
        if self._grid:
            self._grid.step(self._camera_frame, has_spline=bool(splines))
        return False

    def inspect(self) -> dict[str, object]:
        for tracks in self._tracks:
            tracks.inspect(tracks.silence)
        watch_silence(self, "no_spline", "the estimator node", self._splines)
        return self._mapping.inspect(is_fed=not self._splines.is_silent) | (self._grid.inspect() if self._grid else {})

    def _start(self) -> None:
        self._mapping = Mapping(self._saved, self.health, self._tree, self._grows)
        if self._grid:
            self._grid.start(self._mapping)

    def _on_hint(self, message: PoseWithCovarianceStamped) -> None:
        if (frame := transforms.frame_name(message.header.frame_id)) not in (self._map_frame, ""):
            raise InputError(f"The pose is in {frame}. Give it in {self._map_frame}: in RViz, the Fixed Frame.")
        position, q, variances = message.pose.pose.position, message.pose.pose.orientation, message.pose.covariance[::7]
        xyz_m, xyzw = np.array(messages.xyz(position)), np.array([q.x, q.y, q.z, q.w])
        if not (np.isfinite(np.r_[xyz_m, variances]).all() and 0.9 < np.linalg.norm(xyzw) < 1.1):
            raise InputError("The pose is not finite, or its quaternion has no unit length. Check its numbers.")
        sigmas = np.sqrt(np.abs([variances[:2].max(), variances[5]]))
        self._mapping.take_hint(rotations.rigid(rotations.from_xyzw(xyzw), xyz_m), sigmas)

    def _show(self, t_ns: int) -> None:
        self._show_due_s, header = time.monotonic() + _SHOW_PERIOD_S, messages.to_header(t_ns, self._map_frame)
        if self._path.get_subscription_count():
            stamped = ((messages.to_header(t, self._map_frame), T) for t, T in self._mapping.path())
            self._path.publish(
                Path(header=header, poses=[PoseStamped(header=h, pose=transforms.to_pose(T)) for h, T in stamped])
            )
        if self._cloud.get_subscription_count():
            self._cloud.publish(messages.to_landmarks(*self._mapping.mapper.atlas.cloud(), header))

    def _on_reset(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        self._start()
        return Trigger.Response(success=True, message="All that was mapped since the start is forgotten.")

    def _on_save(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        if not self._grows:
            return Trigger.Response(success=False, message="With localise, nothing is added, so nothing is saved.")
        folder, found = os.path.abspath(self._save_folder), self._mapping.mapper.to_map()
        if not len(found.axes):
            return Trigger.Response(
                success=False, message="Nothing is mapped yet. Move the camera until it has a pose."
            )
        try:
            self._save(folder, found)
        except InputError as error:
            return Trigger.Response(success=False, message=str(error))
        return Trigger.Response(success=True, message=folder)

    def _save(self, folder: str, found: Map) -> None:
        """A grid in the folder goes with the map that it belongs to, unless this map carries on from that one."""
        file, mapper = pathlib.Path(folder, NAME), self._mapping.mapper
        is_another = file.exists() and not (self._saved and self._saved.file == file.resolve())
        grid = self._grid.gridding.draw().result() if self._grid and mapper.is_in_map else None
        save_map(file, found)
        if grid is not None:
            write_grid(file.parent, grid)
        elif is_another:
            with writing(file.parent):
                for name in GRID_FILES:
                    file.with_name(name).unlink(missing_ok=True)


def _read_spline(message: PointCloud2) -> tuple[Spline, str]:
    return spline.from_message(message), message.header.frame_id
