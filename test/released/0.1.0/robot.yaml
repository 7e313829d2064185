# A starting configuration from `navest doctor`, for --config and as a params_file.
/**:
  ros__parameters:
    config_version: 1
    # On wheels that cannot move sideways, car holds the track far better.
    platform: "generic"
    # Or industrial, tactical, navigation: it presets every noise figure.
    imu.grade: "consumer"

# navest process drive --config robot.yaml --out results
