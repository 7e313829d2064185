# A multirotor, with a magnetometer on imu/mag and a barometer on pressure.
# ROS wants one type in a list: write 8.0 for 8 beside other decimals.
/**:
  ros__parameters:
    config_version: 1

    # It flies in any direction, whichever way it points.
    platform: generic
    # consumer, industrial, tactical or navigation: it presets every noise figure.
    imu.grade: consumer
    # A hover shows no heading, so it needs the magnetometer. Calibrate it on the airframe.
    use.mag: true
    # imu.calibration_file: ~/drone/calibration.yaml
    # The barometer steadies the height between fixes. Shield it from the rotors' wash.
    use.pressure: true

    # For a flight controller's raw axes, which are forward-right-down.
    # imu.rotation_deg: [180.0, 0.0, 0.0]
    # gnss.lever_arm: [0.0, 0.0, 0.15]
    # The pad, so that z is the height above it. Without it, map starts at the first good fix.
    # origin: [47.3769, 8.5417, 455.0]
