# Settings for the wifi node, and for `navest process --config`.
/**:
  ros__parameters:
    config_version: 1

    # topic: scans come on wifi/scan. iw or nmcli: the node scans by itself.
    wifi.scanner: topic
    # wifi.interface: wlan0

    # Drive round once with wifi.record true, while ins knows where it is. Then set it false.
    # wifi.survey_file: ~/site/survey.csv
    wifi.record: false

    # With no survey: the positions of the access points, under their BSSIDs.
    # ranging.anchors_file: ~/site/anchors.csv
