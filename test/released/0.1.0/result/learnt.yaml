# The settings of a run of navest process, with what it learnt.
/**:
  ros__parameters:
    config_version: 1
    motion: constant_velocity
    gnss.white_share: [0.5659999746834714, 0.6057867526987784]
