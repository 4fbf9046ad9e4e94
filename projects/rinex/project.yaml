# Four points from two sessions of raw GNSS observations. All data are simulated.
name: Static GNSS from RINEX (simulated)
crs: EPSG:25833
geoid: 36 m
points: {file: control.csv, fixed: [101]}
instruments:
  receivers: {instrument_centring: 1 mm, target_centring: 1 mm}
inputs:
  - file: data
    instrument: receivers
    elevation_mask: 15 deg
    stations:
      # This file's header has no antenna height.
      104-2.obs: {antenna_height: 1.455 m}
reports: [terminal]
