"""Where a robot can drive: what each depth image saw above the floor, and the grid that is drawn from that."""
