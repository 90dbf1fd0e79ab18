"""What a vehicle measures besides: wheel odometry and GNSS fixes. Each is read only when it is asked for."""
