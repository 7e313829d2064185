# Settings for uwb_ranging, and for ins beside it. docs/uwb.md explains them.
/**:
  ros__parameters:
    config_version: 1

    # Columns id, x, y, z in map, or id, lat, lon, alt. `navest survey` can write it.
    # ranging.anchors_file: ~/site/anchors.csv
    # If all anchors are at about one height: whether the tags are below or above them.
    ranging.side: unknown

    # sensor_msgs/Range topics whose frame_id names the anchor. For ids in the topic's name:
    # 'uwb/(?P<source>\w+)/(?P<target>\w+)'
    uwb.topics: 'uwb/.*'
    # For a driver's own message type:
    # uwb.fields: 'target=nodes[].id range=nodes[].dis'
    uwb.range_unit: m
