name: Simulated levelling net

points:
  file: benchmarks.csv
  fixed_height: [BM1, BM2]

instruments:
  digital-level:
    height_difference: 0.5 mm/sqrt(km)

inputs:
  - {file: levelling.gsi, instrument: digital-level}

adjustment:
  dimension: 1
