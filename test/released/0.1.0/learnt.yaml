# The settings of a run of navest process, with what it learnt.
/**:
  ros__parameters:
    config_version: 1
    platform: car
    motion: inertial
    imu.gyro_scale: [0.0, 0.0, 0.0033539528014442134]
    imu.accel_scale: [0.0, 0.0, 0.0]
    imu.noise_factors: [3.3875695458360577, 1.903166717734325, 1.0637666697994486]
    gnss.lever_arm: [0.1339086175680494, 0.0003642176613730268, 0.007906227813035752]
    gnss.lever_arm_sd: 0.49794218929402245
    gnss.time_offset: -0.046664413086754904
    gnss.time_offset_sd: 0.0780922963120289
    gnss.white_share: [0.2716736282440422, 0.27043807498788397]
    vehicle.rotation_deg: [0.0, 0.04263512406918658, 0.06955478243576439]
    vehicle.rotation_sd_deg: 0.2763118026821618
    vehicle.axle: [0.06595903318001556, 0.0, 0.0]
    vehicle.axle_sd: 1.0024769323981733
