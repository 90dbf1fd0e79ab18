"""IMU logs: tables, their units, and the repair of their stamps."""
