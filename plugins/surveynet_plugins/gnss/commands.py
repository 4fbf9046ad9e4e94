"""`survey baseline` and `survey sky`.

`survey --help` imports this module, so everything but typer is imported inside the commands.
"""

import math
from datetime import datetime
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

if TYPE_CHECKING:
    from surveynet import InputFile
    from surveynet_plugins.gnss.earth import Place

_Json = Annotated[bool, typer.Option("--json", help="Print one JSON document; write no file.")]
_Mask = Annotated[float, typer.Option(metavar="DEGREES", help="Lower satellites are left out.")]


class Frequencies(StrEnum):
    L1 = "l1"
    DUAL = "dual"


def baseline(
    base: Annotated[Path, typer.Argument(help="RINEX observations at the base.")],
    rovers: Annotated[list[Path], typer.Argument(help="RINEX observations at the other ends.")],
    nav: Annotated[list[Path], typer.Option(metavar="FILE", help="Navigation file; repeatable.")],
    base_position: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="Geocentric metres of the base's mark.")
    ] = None,
    frequencies: Annotated[
        Frequencies, typer.Option(case_sensitive=False, help="l1 ignores the second band.")
    ] = Frequencies.DUAL,
    antex: Annotated[Path | None, typer.Option(metavar="FILE", help="Antenna models.")] = None,
    elevation_mask: _Mask = 15.0,
    as_json: _Json = False,
) -> None:
    """Compute GNSS vectors from RINEX files."""
    from surveynet import print_json
    from surveynet_plugins.gnss.baseline import Options
    from surveynet_plugins.gnss.network import solve_from_base
    from surveynet_plugins.gnss.views import baseline_document, show_baselines

    _require("--elevation-mask", elevation_mask, 0, 60)
    position = None if base_position is None else _geocentric("--base-position", base_position)
    options = Options("l1" if frequencies == "l1" else "dual", math.radians(elevation_mask))
    solution = solve_from_base(
        _input(base),
        [_input(path) for path in rovers],
        [_input(path) for path in nav],
        options,
        position,
        None if antex is None else _input(antex),
    )
    (print_json if as_json else show_baselines)(baseline_document(solution))


def sky(
    nav: Annotated[list[Path], typer.Argument(help="RINEX navigation files.")],
    latitude: Annotated[float | None, typer.Option(metavar="DEGREES", help="North.")] = None,
    longitude: Annotated[float | None, typer.Option(metavar="DEGREES", help="East.")] = None,
    height: Annotated[float, typer.Option(metavar="METRES", help="Above the ellipsoid.")] = 0.0,
    position: Annotated[
        str | None, typer.Option(metavar="X,Y,Z", help="The place in geocentric metres instead.")
    ] = None,
    date: Annotated[
        datetime | None, typer.Option(formats=["%Y-%m-%d"], help="The files' own day if left out.")
    ] = None,
    elevation_mask: _Mask = 15.0,
    pdop_limit: Annotated[float, typer.Option(help="Windows are the times below this.")] = 4.0,
    step: Annotated[int, typer.Option(metavar="SECONDS", help="Between epochs.")] = 300,
    systems: Annotated[str, typer.Option(help="G GPS, E Galileo, C BeiDou, J QZSS.")] = "GECJ",
    report: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="A report to write; repeatable.")
    ] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="DIR", help="results/ beside NAV if left out.")
    ] = None,
    as_json: _Json = False,
) -> None:
    """Show the satellites and PDOP over a place through a day."""
    import surveynet
    from surveynet_plugins.gnss.files import RinexFile
    from surveynet_plugins.gnss.navigation import read_navigation
    from surveynet_plugins.gnss.views import show_sky
    from surveynet_plugins.gnss.visibility import SkyOptions, sky_document

    _require("--elevation-mask", elevation_mask, 0, 89)
    _require("--pdop-limit", pdop_limit, 0.1, 1000)
    _require("--step", step, 10, 21_600)
    systems = systems.upper().replace(",", "")
    if not systems or set(systems) - set("GECJ"):
        raise surveynet.InputError(
            f"--systems cannot be '{systems}'", remedy="Give letters from GECJ, such as GE."
        )
    place = _place(latitude, longitude, height, position)
    navigation = read_navigation([RinexFile.open(_input(path)) for path in nav])
    options = SkyOptions(date.date() if date else None, elevation_mask, pdop_limit, step, systems)
    document = sky_document(navigation, place, options)
    if as_json:
        surveynet.print_json(document)
        return
    if not report or "terminal" in report:
        show_sky(document)
    if written := [name for name in report or ["html"] * bool(output) if name != "terminal"]:
        surveynet.present(document, written, output or nav[0].parent / "results", nav)


def _input(path: Path) -> "InputFile":
    from surveynet import InputFile

    return InputFile(path, str(path))


def _require(option: str, value: float, lowest: float, highest: float) -> None:
    from surveynet import InputError

    if not lowest <= value <= highest:
        raise InputError(f"{option} cannot be {value:g}", remedy=f"Give {lowest:g} to {highest:g}.")


def _geocentric(option: str, text: str) -> tuple[float, float, float]:
    from surveynet import InputError

    remedy = "Give geocentric metres, such as 3507884.9,781541.6,5251842.3."
    try:
        x, y, z = map(float, text.split(","))
    except ValueError:
        raise InputError(f"{option} needs three numbers, not '{text}'", remedy=remedy) from None
    if not 6.35e6 < math.hypot(x, y, z) < 6.39e6:
        raise InputError(f"{option} {text} is not on the earth's surface", remedy=remedy)
    return x, y, z


def _place(
    latitude: float | None, longitude: float | None, height: float, position: str | None
) -> "Place":
    import numpy as np

    from surveynet import InputError
    from surveynet_plugins.gnss.earth import Place

    if position is not None and latitude is None and longitude is None:
        return Place.geocentric(np.array(_geocentric("--position", position)))
    if position is not None or latitude is None or longitude is None:
        raise InputError(
            "the place must be given in one way",
            remedy="Give --latitude and --longitude in degrees, or --position X,Y,Z.",
        )
    _require("--latitude", latitude, -90, 90)
    _require("--longitude", longitude, -180, 360)
    _require("--height", height, -1000, 20_000)
    return Place.geodetic(math.radians(latitude), math.radians(longitude), height)
