"""Files and streams of GNSS receivers: RINEX, UBX, NMEA and RTKLIB's .pos (docs/raw-gnss.md)."""
