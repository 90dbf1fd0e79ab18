"""Compile the kernels, the simulator's too, so that the tests' workers do not each do so."""

from ct_sfm_ros.cli.common import ensure_compiled
from ct_sfm_ros.simulation.clip import courtyard_clip
from ct_sfm_ros.streaming import body

ensure_compiled()
body.compile_kernels()
clip = courtyard_clip(0.2)
_ = clip.simulation.tracks, next(clip.frames())
