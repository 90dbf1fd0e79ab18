"""A rendered recording in the "video and log" layout, with its ground truth."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path

import cv2
import numpy as np

from ct_sfm_ros.files.atomic import replacing
from ct_sfm_ros.files.tum import write_tum
from ct_sfm_ros.geometry.camera import Camera
from ct_sfm_ros.outputs.camchain import save_camchain
from ct_sfm_ros.results import Poses, Progress, no_progress
from ct_sfm_ros.sensors import Calibration, DepthFilm, DepthFrame, Frame
from ct_sfm_ros.simulation.motions import orbit
from ct_sfm_ros.simulation.renderer import Renderer
from ct_sfm_ros.simulation.rigs import action_rig
from ct_sfm_ros.simulation.scene import Scene, courtyard
from ct_sfm_ros.simulation.simulator import FIRST_FRAME_S, LAST_FRAME_S, Simulation

_FRAME_RATE_HZ, _FRAMES_A_DEPTH = 30, 6


@dataclass(frozen=True)
class Clip:
    """A simulation whose camera sees a scene. Its motion must stay clear of the scene's boxes."""

    simulation: Simulation
    scene: Scene

    @cached_property
    def truth(self) -> Poses:
        """The true poses from the first frame to the last."""
        simulation = self.simulation
        span_ns = [simulation.calibration.first_row_ns(int(stamp)) for stamp in simulation.frame_stamps_ns[[0, -1]]]
        t_ns = np.append(np.arange(span_ns[0], span_ns[1], 5_000_000), span_ns[1])
        return Poses(t_ns, simulation.pose(t_ns))

    def frames(self) -> Iterator[Frame]:
        """Render the frames one by one."""
        simulation, stamps_ns = self.simulation, self.simulation.frame_stamps_ns
        for stamp_ns, first_row_s in zip(stamps_ns.tolist(), simulation.first_rows_s(stamps_ns), strict=True):
            rgb, _ = self._renderer.render(simulation.motion, first_row_s, simulation.calibration.readout_s or 0.0)
            yield Frame(stamp_ns, cv2.cvtColor(rgb, cv2.COLOR_RGB2GRAY), partial(np.asarray, rgb))

    def depth(self) -> DepthFilm:
        """Return a small depth camera with a global shutter, in the first one's place and on its clock."""
        simulation, stamps_ns = self.simulation, self.simulation.frame_stamps_ns[::_FRAMES_A_DEPTH]
        camera = Camera("radtan", 160, 120, 80.0, 80.0, 79.5, 59.5)

        def frames() -> Iterator[DepthFrame]:
            renderer, along = Renderer(self.scene, camera), camera.unproject(np.indices((160, 120)).T)[:, 2]
            for stamp_ns, t_s in zip(stamps_ns.tolist(), simulation.first_rows_s(stamps_ns), strict=True):
                z_m = renderer.render(simulation.motion, t_s, 0.0)[1] * along.reshape(120, 160)
                yield DepthFrame(stamp_ns, np.nan_to_num(z_m, posinf=0.0).astype(np.float32))

        return DepthFilm(frames, len(stamps_ns), replace(simulation.calibration, camera=camera, readout_s=0.0))

    @cached_property
    def _renderer(self) -> Renderer:
        return Renderer(self.scene, self.simulation.calibration.camera)


def courtyard_clip(seconds: float = 8.0, seed: int = 0, calibration: Calibration | None = None) -> Clip:
    """Return a walk around the courtyard with a biased 1 kHz IMU. The first frame's stamp is 0."""
    calibration = calibration or action_rig()
    simulation = Simulation(
        orbit(seed, FIRST_FRAME_S + seconds - 0.5 / _FRAME_RATE_HZ + LAST_FRAME_S),
        calibration,
        seed,
        start_ns=calibration.first_row_ns(0) - round(FIRST_FRAME_S * 1e9),
        imu_rate_hz=1000.0,
        frame_rate_hz=_FRAME_RATE_HZ,
        gyro_bias_rad_s=(0.004, -0.003, 0.002),
        accel_bias_m_s2=(0.04, -0.03, 0.05),
    )
    return Clip(simulation, courtyard(seed))


def write_clip(
    folder: Path | str,
    seconds: float = 8.0,
    seed: int = 0,
    *,
    calibration: Calibration | None = None,
    progress: Progress = no_progress,
) -> Clip:
    """Write video.mp4, imu.csv, camchain.yaml, imu.yaml and groundtruth.tum of a `courtyard_clip`."""
    folder, clip = Path(folder), courtyard_clip(seconds, seed, calibration)
    imu, rig = clip.simulation.imu, clip.simulation.calibration
    with replacing(folder / "video.mp4") as temporary:
        _write_video(temporary, clip, progress)
    with replacing(folder / "imu.csv") as temporary:
        table = np.column_stack([imu.t_ns / 1e9, imu.gyro_rad_s, imu.accel_m_s2])
        np.savetxt(temporary, table, "%.6f", ",", header="t,gx,gy,gz,ax,ay,az", comments="")
    with replacing(folder / "imu.yaml") as temporary:
        temporary.write_text(
            f"accelerometer_noise_density: {rig.noise.accel_density:.6e}\n"
            f"accelerometer_random_walk: {rig.noise.accel_walk:.6e}\n"
            f"gyroscope_noise_density: {rig.noise.gyro_density:.6e}\n"
            f"gyroscope_random_walk: {rig.noise.gyro_walk:.6e}\n"
            f"update_rate: {clip.simulation.imu_rate_hz}\n"
            "rostopic: /imu\n"
        )
    save_camchain(folder / "camchain.yaml", rig)
    write_tum(folder / "groundtruth.tum", clip.truth)
    return clip


def _write_video(path: Path, clip: Clip, progress: Progress) -> None:
    import av

    camera, count = clip.simulation.calibration.camera, len(clip.simulation.frame_stamps_ns)
    with av.open(str(path), "w") as container:
        options = {"crf": "17", "preset": "superfast", "threads": "1"}  # one thread gives the same file everywhere
        stream = container.add_stream("libx264", rate=_FRAME_RATE_HZ, options=options)
        codec = stream.codec_context
        codec.width, codec.height, codec.pix_fmt = camera.width, camera.height, "yuv420p"
        for index, frame in enumerate(clip.frames()):
            image = av.VideoFrame.from_ndarray(frame.rgb(), format="rgb24")
            image.pts = index
            container.mux(stream.encode(image))
            progress("Rendering", index + 1, count)
        container.mux(stream.encode())
