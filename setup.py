"""One description of the package, for colcon and for pip."""

import sys
from pathlib import Path
from xml.etree import ElementTree

from setuptools import find_packages, setup

NAME = "ct_sfm_ros"
REQUIREMENTS = [
    "av>=13",
    "charset-normalizer>=3",
    "click>=8",
    "matplotlib>=3.5",
    "numba>=0.55",
    "numpy>=1.21",
    # Python 3.10 is Humble's, whose compiled modules cannot load NumPy 2.
    'numpy<2; python_version < "3.11"',
    "opencv-python-headless>=4.5",
    "pillow>=9",
    "plotly>=5",
    "pymap3d>=2.7",
    "pyyaml>=5.4",
    "rich>=11",
    "rosbags>=0.11.9",
    "scipy>=1.8",
]
TEST_REQUIREMENTS = [
    "gpxpy",
    "hypothesis",
    "pytest>=7",
    "pytest-rerunfailures",
    "pytest-xdist",
    "selenium",
    "setuptools",
    "wheel",
]
LINT_REQUIREMENTS = ["import-linter~=2.18", "mypy~=2.5.0", "ruff~=0.17.8", "types-PyYAML"]
NODES = ["tracker", "imu_buffer", "estimator", "mapper", "player", "all_in_one"]

# Only colcon calls these commands. Its libraries come from rosdep, under other names than pip's, and an executable
# that named pip's would die on the first import of pkg_resources.
built_by_colcon = bool({"install", "develop"} & set(sys.argv))
manifest = ElementTree.parse("package.xml")


def files_in(folder: str) -> list[str]:
    return sorted(str(path) for path in Path(folder).glob("*.*"))


def resources() -> list[str]:
    """List what the package holds besides code, such as the report's template."""
    paths = (path for path in Path(NAME).rglob("*.*") if path.suffix not in (".py", ".pyc"))
    return sorted(str(path.relative_to(NAME)) for path in paths)


setup(
    name=NAME,
    version=manifest.findtext("version"),
    description=manifest.findtext("description"),
    maintainer=manifest.findtext("maintainer"),
    maintainer_email=manifest.find("maintainer").get("email"),
    license=manifest.findtext("license"),
    python_requires=">=3.10",
    packages=find_packages(include=[NAME, f"{NAME}.*"]),
    package_data={NAME: resources()},
    data_files=[
        ("share/ament_index/resource_index/packages", [f"resource/{NAME}"]),
        (f"share/{NAME}", ["package.xml"]),
        (f"share/{NAME}/launch", files_in("launch")),
        (f"share/{NAME}/config", files_in("config")),
    ],
    install_requires=[] if built_by_colcon else REQUIREMENTS,
    extras_require={"test": TEST_REQUIREMENTS, "lint": LINT_REQUIREMENTS},
    entry_points={
        "console_scripts": [
            f"ct-sfm = {NAME}.cli.main:program",
            *(f"{node} = {NAME}.nodes.main:{node}" for node in NODES),
        ]
    },
    zip_safe=False,
)
