# Settings for the imu_calibration node and for `navest calibrate --config`.
# `navest settings` lists them all.
/**:
  ros__parameters:
    config_version: 1

    # free: any poses. six_position: a square housing on a level table. auto tells them apart.
    calibration.method: auto
    # sphere: turned every way. planar: a vehicle driven in circles. auto tells them apart.
    calibration.mag_method: auto
    # Measure the gyro's bias again at each rest.
    calibration.track_gyro_bias: true

    # Either gives the accelerometer's scale its last 0.3 %. The origin also shows whether an
    # axis of the magnetometer is mirrored.
    # gravity: 9.807
    # origin: [47.3769, 8.5417, 455.0]

    # For drivers that do not publish SI units.
    # input.accel_unit: g
    # input.gyro_unit: deg/s
