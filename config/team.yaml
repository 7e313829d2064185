# Settings for the team_fusion node (docs/team-live.md). `navest settings` lists them all.
# What one robot needs for itself goes below, in a section such as /**/robot2/team_fusion.
/**:
  ros__parameters:
    config_version: 1

    # Latitude, longitude and height of map. It must be the same for all, the centre included.
    # Leave it out only where no robot has GNSS.
    # origin: [47.3769, 8.5417, 455.0]

    # generic: any 3D motion. car: on wheels. planar: at z = 0.
    platform: generic
    # inertial: an IMU carries the estimate. odometry: wheel speeds do.
    motion: inertial

    # Of distributed fusion. intersection is always safe, and less accurate.
    team.method: pairwise
    # Seconds that a robot waits for late samples. The output does not wait.
    team.hold: 0.3

    # Anchors in map, and the lever arms of this robot's tags.
    # ranging.anchors_file: anchors.csv
    # ranging.tags_file: tags.csv
