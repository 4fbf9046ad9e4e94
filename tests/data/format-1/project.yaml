format: 1
name: Simulated job with most keys of format 1
crs: EPSG:32633
geoid: 36 m
units: {angle: deg, length: m}
points:
  file: [{file: points.csv, encoding: utf-8}]
  aliases: {P00: P0}
  fixed: [P0]
  fixed_plane: [P2]
  fixed_height: [P6]
  weighted: [P8]
  check: [P4]
  sigma_plane: 10 mm
  sigma_height: 20 mm
instruments:
  station:
    direction: 2 arcsec
    zenith: 3 arcsec
    distance: 3 mm + 1 ppm
    instrument_centring: 0.5 mm
    target_centring: 0.5 mm
    instrument_height_error: 1 mm
    target_height_error: 1 mm
    ppm_sum: linear
    atmosphere: applied
    additive_constant: 0 mm
    scale_correction: 0 ppm
    estimate: [scale]
  receiver: {vector_horizontal: 3 mm, vector_vertical: 6 mm, covariance_scale: 1}
inputs:
  - {file: observations0.csv, reader: csv, instrument: station, delimiter: comma}
  - {file: observations1.csv, instrument: receiver}
exclude:
  - {source: "observations0.csv:3", kind: zenith}
corrections:
  - {source: "observations0.csv:4", kind: slope_distance, set: {add: 1 mm}}
vector_limits: {minimum_ratio: 3, maximum_rms: 30 mm, weak: report}
reductions: [sets, atmosphere, calibration, {refraction: {coefficient: 0.1}}]
adjustment:
  dimension: 3
  confidence: 0.95
  precision: aposteriori
  outliers: report
  robust: none
  variance_components: false
  tolerance: 5 mm + 10 ppm
plugins: {block: [dxf]}
reports: [terminal, {json: {file: result.json}}]
