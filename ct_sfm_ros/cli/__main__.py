"""`python -m ct_sfm_ros.cli` is `ct-sfm`."""

from ct_sfm_ros.cli.main import program

if __name__ == "__main__":
    program()
