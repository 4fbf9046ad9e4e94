"""Times each reporter on a made-up result, and the page in headless Chromium.

python tests/benchmarks/report_speed.py POINTS [REPORTER...]
"""

import contextlib
import io
import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from plugins.reporters.browser import CHROMIUM, chromium
from plugins.reporters.simulated import simulated_result
from surveynet import Output
from surveynet_plugins.reporters import exports, html, terminal

REPORTERS = [terminal.Terminal, html.Html, *exports.survey_reporters()]
PAN = """async () => {
    const frame = () => new Promise(requestAnimationFrame), gaps = [];
    let before = await frame();
    for (let step = 0; step < 120; step++) {
        networkMap.pan(step < 60 ? 3 : -3, 1);
        const now = await frame();
        gaps.push(now - before);
        before = now;
    }
    return gaps;
}"""
PAINTED = "() => new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))"


def time_page(path):
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1440, "height": 900})
        start = time.perf_counter()
        page.goto(path.as_uri())
        page.evaluate(PAINTED)
        print(f"  opens in {time.perf_counter() - start:.2f} s")
        gaps = page.evaluate(PAN)
        print(f"  pans at {statistics.median(gaps):.0f} ms a frame, at worst {max(gaps):.0f} ms")
        start = time.perf_counter()
        page.evaluate("networkMap.draw()")
        page.evaluate(PAINTED)
        print(f"  redraws in {time.perf_counter() - start:.2f} s")


def main(size, *names):
    result = simulated_result(int(size), crs="EPSG:32633")
    print(f"{len(result.points):,} points, {len(result.observations):,} observations")
    for reporter in REPORTERS:
        # A .gkf needs a real adjustment.
        if reporter.name == "gkf" or (names and reporter.name not in names):
            continue
        with tempfile.TemporaryDirectory() as folder:
            start = time.perf_counter()
            with contextlib.redirect_stdout(io.StringIO()), Output(Path(folder)) as output:
                reporter().report(result, output)
            seconds = time.perf_counter() - start
            megabytes = sum(path.stat().st_size for path in output.written) / 1e6
            print(f"{reporter.name}: {seconds:.2f} s, {megabytes:.1f} MB")
            if reporter.name == "html" and CHROMIUM:
                time_page(output.written[0])


if __name__ == "__main__":
    main(*sys.argv[1:])
