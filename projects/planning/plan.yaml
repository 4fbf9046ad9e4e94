name: A planned site network (invented)
units: {angle: gon}

points:
  file: points.csv  # rough positions, from a map
  fixed_plane: [A, B]

instruments:
  station: {direction: 0.6 mgon, distance: 2 mm + 2 ppm, instrument_centring: 1 mm, target_centring: 1 mm}

inputs:
  - {file: intended.csv, instrument: station}

adjustment:
  tolerance: 4 mm + 15 ppm
