# Settings for the gnss node. `navest settings` lists them all.
/**:
  ros__parameters:
    config_version: 1

    # A serial port, tcp://HOST:PORT or a UBX file. Without it, the raw topics of a u-blox driver.
    # receiver.source: /dev/ttyACM0
    receiver.baud: 115200

    # G GPS, E Galileo, C BeiDou, J QZSS, R GLONASS.
    receiver.systems: GECJR
    receiver.elevation_mask_deg: 10.0

    # TF frame of the antenna, from which ins takes the lever arm.
    input.gnss_frame: gps_link
