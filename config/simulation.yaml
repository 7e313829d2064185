# For simulation.launch.py, which tells ins the scenario's origin and platform.
# ROS wants one type in a list: write 8.0 for 8 beside other decimals.
/**:
  ros__parameters:
    config_version: 1

    # Another seed gives other errors.
    simulation.seed: 0
    # The class of the simulated IMU, and what ins takes it for.
    imu.grade: consumer

    # Satellites in place of fixes, for tight coupling.
    # simulation.raw_gnss: true
    # Faults that ins is not told of, and has to learn.
    # simulation.lever_arm: [0.5, 0.0, 1.2]
    # simulation.imu_delay: 0.08
    # simulation.vibration: 0.5
