# A device that is carried: a phone, a survey pole or a sensor rig.
# ROS wants one type in a list: write 8.0 for 8 beside other decimals.
/**:
  ros__parameters:
    config_version: 1

    # It need not point where it goes.
    platform: generic
    # consumer, industrial, tactical or navigation: it presets every noise figure.
    imu.grade: consumer
    # Walking shows the heading only slowly. Turn the device every way for `navest calibrate`.
    use.mag: true
    # imu.calibration_file: ~/device/calibration.yaml

    # The antenna, from the IMU. It is learnt where the device is turned about.
    # gnss.lever_arm: [0.0, 0.0, 0.1]
    # The sigma of fixes that state none. A phone's is about this.
    # gnss.position_sd: 5.0
    # For apps that do not give SI units.
    # input.accel_unit: g
    # input.gyro_unit: deg/s
