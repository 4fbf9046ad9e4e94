"""Time and peak memory of the CSV reader on a simulated file: csv_reading.py [ROWS]."""

import sys
import tempfile
import threading
import time
from pathlib import Path

import psutil

from surveynet import FieldBook, InputFile
from surveynet_plugins.readers.csv import Csv


def write(path, rows):
    """Nine sights from each station, each with a direction and a distance."""
    with path.open("w", encoding="ascii") as file:
        file.write("from,to,direction [gon],horizontal_distance\n")
        for row in range(rows):
            station = row // 9
            target = station + 1 + row % 9 * 100
            file.write(
                f"P{station},P{target},{row * 0.731 % 400:.5f},{50 + row * 0.37 % 900:.4f}\n"
            )


def main(rows):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "sights.csv"
        write(path, rows)
        reading = threading.Thread(
            target=Csv().read_together, args=([InputFile(path)], FieldBook())
        )
        process, peak, start = psutil.Process(), 0, time.process_time()
        reading.start()
        while reading.is_alive():
            peak = max(peak, process.memory_info().rss)
            reading.join(0.05)
        print(f"{rows} rows: {time.process_time() - start:.1f} s of CPU, {peak / 1e9:.2f} GB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 900_000)
