import pytest

from ct_sfm_ros.benchmark.node_costs import has_ros, private_domain


class ModuleWithoutRos(pytest.Module):
    def collect(self):
        pytest.skip("ROS 2 is not installed: run `make ros`", allow_module_level=True)


def pytest_pycollect_makemodule(module_path, parent):
    return None if has_ros() else ModuleWithoutRos.from_parent(parent, path=module_path)


@pytest.fixture(scope="session")
def domain(tmp_path_factory):
    """Fast DDS reads its profile once a process, so all tests of a process share one domain."""
    with private_domain(tmp_path_factory.mktemp("ros")) as variables, pytest.MonkeyPatch.context() as patch:
        for name, value in variables.items():
            patch.setenv(name, value)
        yield variables


@pytest.fixture
def bench(domain, tmp_path):
    from support.ros import Bench

    with Bench(tmp_path, domain) as bench:
        yield bench
        for process in bench.processes:
            if process.process.poll() is None:
                assert process.stop() == 0, f"Ctrl-C must exit 0:\n{process.log}"
            assert "Traceback" not in process.log and "Some data could not be used" not in process.log, process.log


@pytest.fixture(scope="session")
def clip_dir(tmp_path_factory):
    """A rendered recording of 4 s, with its truth."""
    from ct_sfm_ros.simulation.clip import write_clip

    folder = tmp_path_factory.mktemp("clip")
    write_clip(folder, seconds=4.0)
    return folder
