"""`survey new-plugin`: a package from the templates in `templates/`."""

import re
from importlib import resources
from pathlib import Path
from string import Template

from surveynet._findings import InputError
from surveynet._output import Output
from surveynet._registry import Registry


def scaffold(name: str, kind: str, folder: Path, *, write: bool) -> tuple[Path, dict[str, str]]:
    """The package's folder, and the text of each of its files."""
    if not re.fullmatch(r"[a-z][a-z0-9]*([-_][a-z0-9]+)*", name):
        remedy = "Use lower-case letters, digits and hyphens, starting with a letter."
        raise InputError(f"'{name}' cannot be a plugin's name", remedy=remedy)
    word = name.replace("-", "_")
    if any(
        entry.kind == kind and entry.plugin.name in (name, word) for entry in Registry().registered
    ):
        raise InputError(f"a {kind} '{name}' is already installed", remedy="Choose another name.")
    package = folder / f"surveynet-{name}"
    if package.exists() and write:
        raise InputError(
            "this folder exists", file=package, remedy="Choose another name or --output."
        )
    values = {
        "name": name,
        "kind": kind,
        "word": word,
        "module": f"surveynet_{word}",
        "Class": word.title().replace("_", ""),
    }
    files = {}
    for part in ("common", kind):
        for template in sorted(
            resources.files("surveynet._cli").joinpath("templates", part).iterdir(),
            key=lambda t: t.name,
        ):
            own = template.name.removesuffix(".template")
            path = {
                "plugin.py": f"surveynet_{word}.py",
                "test_plugin.py": f"tests/test_{word}.py",
            }.get(own, own if part == "common" else f"sample/{own}")
            files[path] = Template(template.read_text("utf-8")).substitute(values)
    if write:
        with Output(package) as output:
            for path, text in files.items():
                with output.open(path) as stream:
                    stream.write(text)
    return package, files
