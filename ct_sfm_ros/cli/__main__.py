"""`python -m ct_sfm_ros.cli` is `ct-sfm`."""

from ct_sfm_ros.cli.main import main

if __name__ == "__main__":
    main(prog_name="ct-sfm")
