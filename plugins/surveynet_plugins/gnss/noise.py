"""The errors of single differences: their sizes, and how long each lasts.

Satellites are independent of one another, apart from the layers of the atmosphere that they all
shine through. The sizes are nominal; the estimation scales them to the data.
"""

from dataclasses import dataclass

import numpy as np

from surveynet_plugins.gnss.earth import Floats
from surveynet_plugins.gnss.normal_points import NormalPoints

# The parts that are scaled separately.
JITTER, MULTIPATH, PATTERN, CODE, IONOSPHERE, TROPOSPHERE = range(6)
PARTS = 6
LOCAL_PARTS = [JITTER, MULTIPATH, CODE]

# Sigmas at the zenith in metres, and correlation times in seconds.
_PHASE_NOISE = 0.0012
_PHASE_MULTIPATH = ((0.0018, 110.0), (0.0004, 1200.0))
# Antenna patterns and near reflections change only as a satellite crosses the sky.
_PATTERN, _UNLIKE_PATTERN = (0.0006, 300.0), (0.0015, 700.0)
_CODE_NOISE = 0.25
_CODE_MULTIPATH = (0.3, 200.0)
_CODE_BIAS, _MIXED_CODE_BIAS = 0.15, 0.4
# Shares of the baseline's length. The short time is that of travelling disturbances.
_IONOSPHERE = ((0.5e-6, 300.0), (0.7e-6, 2400.0))
_IONOSPHERE_GRADIENT = (0.7e-6, 7200.0)
# The broadcast model leaves this much (m) of the vertical delay.
_VERTICAL_IONOSPHERE = (1.5, 14_400.0)
_ORBIT = (0.05e-6, 7200.0)
_TURBULENCE_TIME, _WEATHER_TIME = 600.0, 10_800.0
_NODE_SPACING = 3600.0
# East, north and up between the L1 and L2 phase centres, for two unlike antennas.
_PHASE_CENTRE_GAP = (0.0025, 0.0025, 0.025)


@dataclass(frozen=True)
class Layer:
    """Random unknowns that all satellites share, such as the zenith delay at each full hour."""

    part: int | None
    design: Floats
    covariance: Floats
    repeats: bool = False
    """Whether it is the same in every session: a bias of the equipment, and not noise."""


@dataclass(frozen=True)
class Noise:
    length: float
    rise: float
    axes: Floats
    """East, north and up at the rover."""
    unlike_antennas: bool
    """Whether the antennas may differ in a way that no model has taken out."""
    interval: float
    """The seconds that a normal point spans."""

    def of_satellite(self, points: NormalPoints) -> Floats:
        """The covariance of one satellite's rows, part by part: shape (PARTS, n, n)."""
        lag = abs(points.time[:, None] - points.time)
        phase = points.arc >= 0
        same_signal = points.signal[:, None] == points.signal
        size = np.sqrt((1 + np.sin(np.maximum(points.elevation, 0.05)) ** -2) / 2)
        on_phase, on_code = size * phase, size * ~phase
        parts = np.empty((PARTS, *lag.shape))

        parts[JITTER] = np.diag((_PHASE_NOISE * on_phase) ** 2 / points.count)
        multipath = sum(self._rough(lag, sigma, time) for sigma, time in _PHASE_MULTIPATH)
        parts[MULTIPATH] = multipath * np.outer(on_phase, on_phase) * same_signal
        pattern = _UNLIKE_PATTERN if self.unlike_antennas else _PATTERN
        parts[PATTERN] = self._smooth(lag, *pattern) * np.outer(on_phase, on_phase)
        parts[PATTERN] *= np.where(same_signal, 1.0, 0.5 * self.unlike_antennas)
        bias = np.where(points.mixed_code, _MIXED_CODE_BIAS, _CODE_BIAS) * ~phase
        code = self._rough(lag, *_CODE_MULTIPATH) * np.outer(on_code, on_code)
        parts[CODE] = (code + np.outer(bias, bias)) * same_signal
        parts[CODE] += np.diag((_CODE_NOISE * on_code) ** 2 / points.count)
        ionosphere = sum(
            self._smooth(lag, share * self.length, time) for share, time in _IONOSPHERE
        )
        parts[IONOSPHERE] = ionosphere * np.outer(points.ionosphere, points.ionosphere)
        turbulence = self._rough(lag, self._weather / 4, _TURBULENCE_TIME)
        parts[TROPOSPHERE] = turbulence * np.outer(points.troposphere, points.troposphere)
        parts[TROPOSPHERE] += self._smooth(lag, _ORBIT[0] * self.length, _ORBIT[1])
        return parts

    def layers(self, points: NormalPoints) -> list[Layer]:
        # Nodes follow the data, so that a long gap adds none.
        hours = np.unique(points.time // _NODE_SPACING)
        nodes = np.union1d(hours, hours + 1) * _NODE_SPACING
        hats = np.maximum(1 - abs(points.time[:, None] - nodes) / _NODE_SPACING, 0.0)
        lag = abs(nodes[:, None] - nodes)
        # The standard atmosphere misjudges the air between two heights by about a tenth.
        zenith = float(np.hypot(self._weather, 2e-5 * self.rise))
        gradient = _IONOSPHERE_GRADIENT[0] * self.length, _IONOSPHERE_GRADIENT[1]
        layers = [
            Layer(part, hats * effect[:, None], max(sigma, 1e-6) ** 2 * np.exp(-lag / time))
            for part, effect, (sigma, time) in (
                (TROPOSPHERE, points.troposphere, (zenith, _WEATHER_TIME)),
                (IONOSPHERE, points.ionosphere, gradient),
                (None, points.shell, _VERTICAL_IONOSPHERE),
            )
        ]
        if self.unlike_antennas and points.is_dual:
            # The two bands then have different phase centres. Taken for ionosphere, the gap would
            # be magnified into the position; so it is estimated, and the position lies halfway.
            design = (points.design @ self.axes.T) * (points.upper - 0.5)[:, None]
            layers.append(Layer(None, design, np.diag(_PHASE_CENTRE_GAP) ** 2, repeats=True))
        return layers

    @property
    def _weather(self) -> float:
        """The difference in wet zenith delay: 1 mm at 2 km, 6 mm at 30 km, 19 mm at 200 km."""
        return 0.0014 * self.length / 1000 / float(np.sqrt(self.length / 1000 + 15))

    def _rough(self, lag: Floats, sigma: float, time: float) -> Floats:
        """A first-order Gauss-Markov process. Averaging makes it smaller and slower."""
        slower = float(np.hypot(time, self.interval / 3))
        return sigma**2 * time / slower * np.exp(-lag / slower)

    def _smooth(self, lag: Floats, sigma: float, time: float) -> Floats:
        """A second-order Gauss-Markov process."""
        slower = float(np.hypot(time, self.interval / 4))
        return sigma**2 * time / slower * (1 + lag / slower) * np.exp(-lag / slower)
