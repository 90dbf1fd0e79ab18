"""Bounds on input, set well above real use. Past one, a reader refuses before it allocates."""

from ct_sfm_ros.errors import InputError

MIN_IMAGE_SIDE_PX = 32
MAX_IMAGE_SIDE_PX = 16_384
MAX_IMAGE_PIXELS = 70_000_000  # twice 8K video
MAX_IMAGE_FILE_BYTES = 512 << 20
MAX_REORDERED_FRAMES = 64
MAX_CAMERAS = 16
MAX_FRAME_RATE_HZ = 2_000.0
MIN_IMU_RATE_HZ = 40.0  # two samples to a knot of a spline that follows hand-held motion
MAX_IMU_RATE_HZ = 40_000.0
MAX_GYRO_RAD_S = 80.0  # the widest MEMS range is 4000 deg/s
MAX_EQUAL_STAMPS = 256
MAX_STAMP_NS = 4 * 10**18  # so that the difference of any two fits in 64 bits
MAX_GAP_S = 600.0
MAX_READOUT_S = 0.2
MAX_TABLE_BYTES = 2 << 30
MAX_IMU_LINES = 10_000_000  # 2.7 hours at 1 kHz
MAX_LIST_LINES = 2_000_000  # of wheels, fixes or frames: 5.5 hours at 100 Hz
MAX_TABLE_LINE_CHARS = 65_536
MAX_CALIBRATION_BYTES = 1 << 20
MAX_YAML_ALIASES = 100
MAX_YAML_VALUES = 20_000  # YAML's parser takes a second for these
MAX_YAML_DEPTH = 32
MAX_GPMF_DEPTH = 8
MAX_GPMF_BYTES = 1 << 30
MAX_BAG_CHUNK_BYTES = 1 << 30
MAX_MAP_BYTES = 2 << 30
MAX_SUMMARY_BYTES = 8 << 20
MAX_OBSERVATIONS_BYTES = 768 << 20  # five hours
MAX_PROBLEM_BYTES = 128 << 20
MAX_CLOUD_POINTS = 50_000_000
MAX_POSES, MAX_POSES_BYTES = 1_000_000, 128 << 20
MAX_DISTANCE_M = 1e8


def check_image_size(width: int, height: int, origin: object) -> None:
    sides_fit = min(width, height) >= MIN_IMAGE_SIDE_PX and max(width, height) <= MAX_IMAGE_SIDE_PX
    if not sides_fit or width * height > MAX_IMAGE_PIXELS:
        raise InputError(
            f"{origin}: the image size is {width}x{height}. Use images with sides from {MIN_IMAGE_SIDE_PX} to "
            f"{MAX_IMAGE_SIDE_PX} pixels and at most {MAX_IMAGE_PIXELS // 10**6} megapixels."
        )
