name: Simulated dam monitoring, 2025
units: {angle: gon}

points:
  file: points.csv
  datum: [R1, R2, R3, R4, R5]

instruments:
  station: {direction: 0.3 mgon, distance: 1 mm}

inputs:
  - {file: 2025.csv, instrument: station}
