name: Simulated traverse with GNSS vectors
crs: EPSG:25832
geoid: 40 m
units: {angle: gon}

points:
  file: control.csv
  fixed: [A, B, C, D]

instruments:
  total-station:
    direction: 1 mgon
    zenith: 1 mgon
    distance: 2 mm

inputs:
  - {file: traverse.gt7, instrument: total-station, distances_corrected: true}
  - {file: vectors.asc}  # weighted by their own covariances

adjustment:
  dimension: 3
