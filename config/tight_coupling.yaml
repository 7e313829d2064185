# Settings for gnss and ins together, and for `navest process --config`.
# ROS wants one type in a list: write 8.0 for 8 beside other decimals.
/**:
  ros__parameters:
    config_version: 1

    # Fuse gnss/satellites, and never the fixes that are made from them.
    coupling: tight
    # generic: any 3D motion. car: on wheels, which holds the track far better without satellites.
    platform: generic
    # consumer, industrial, tactical or navigation: it presets every noise figure.
    imu.grade: consumer

    # A serial port, tcp://HOST:PORT or a UBX file. Without it, the raw topics of a u-blox driver.
    # receiver.source: /dev/ttyACM0
    receiver.baud: 115200

    # The antenna in base_link, where /tf_static does not give gps_link.
    # gnss.lever_arm: [0.0, 0.0, 0.5]
