# Settings for the ahrs node and for `navest process --config`. `navest settings` lists them all,
# and docs/ahrs.md maps those of imu_filter_madgwick.
/**:
  ros__parameters:
    config_version: 1

    # consumer, industrial, tactical or navigation: it presets every noise figure.
    imu.grade: consumer
    # From `navest calibrate`. Leave it out where the imu_calibration node corrects the topics.
    # imu.calibration_file: /home/robot/calibration.yaml

    # Without a magnetometer, or with one beside a motor, false: yaw then counts from the start.
    ahrs.use_mag: true
    # Magnetic north, east of true north. Without it, it comes from gps/fix, or is 0.
    # mag.declination_deg: 3.5
    # The magnetometer's axes, where they differ from the IMU's and TF does not say so.
    # mag.rotation_deg: [180.0, 0.0, 90.0]

    ahrs.world_frame: enu
    ahrs.remove_gravity: false
    # For a look in RViz. On a robot, the IMU's frame already has a parent.
    ahrs.publish_tf: false
    ahrs.fixed_frame: odom
