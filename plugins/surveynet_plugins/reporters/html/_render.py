"""Fills the built-in template, or the user's."""

import base64
import mimetypes
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup

from surveynet import InputError

_BUILT_IN = Path(__file__).parent / "templates"


class _UserLoader(jinja2.FileSystemLoader):
    """Remembers the files that it read, since they are inputs."""

    def __init__(self, folder: Path) -> None:
        super().__init__(folder, encoding="utf-8-sig")
        self.folder = folder
        self.read: list[Path] = []

    def get_source(self, environment: jinja2.Environment, template: str) -> Any:
        found = super().get_source(environment, template)
        self.read.append(Path(found[1]))
        return found

    def embed(self, name: str) -> str:
        """A file beside the template, such as a logo, as a data URL."""
        self.read.append(self.folder / name)
        kind = mimetypes.guess_type(name)[0] or "application/octet-stream"
        return f"data:{kind};base64,{base64.b64encode(self.read[-1].read_bytes()).decode()}"


def render(page: str, context: Mapping[str, Any], template: Path | None, target: Path) -> str:
    """The text of the built-in `page`, or of `template` in its place, to be saved as `target`."""
    built_in = jinja2.PrefixLoader({"surveynet": jinja2.FileSystemLoader(_BUILT_IN)})
    environment = jinja2.Environment(
        loader=built_in,
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.globals["asset"] = lambda name: Markup((_BUILT_IN / name).read_text("utf-8"))
    if template is None:
        return environment.get_template(f"surveynet/{page}").render(context)

    if not template.is_file():
        remedy = "Give its path relative to the project file, or leave out `template`."
        raise InputError("there is no such template", file=template, remedy=remedy)
    loader = _UserLoader(template.parent)
    environment.loader = jinja2.ChoiceLoader([built_in, loader])
    try:
        text = environment.get_template(template.name).render(context, embed=loader.embed)
    except Exception as error:  # A template's expressions can raise anything.
        raise _template_error(error, template, loader.read) from None
    if target.exists() and any(target.samefile(path) for path in loader.read):
        remedy = "Give the report another `file`, or choose another folder with --output."
        raise InputError("this output would overwrite its template", file=target, remedy=remedy)
    return text


def _template_error(error: Exception, template: Path, read: list[Path]) -> InputError:
    places = [
        (Path(frame.filename), frame.lineno)
        for frame in traceback.extract_tb(error.__traceback__)
        if Path(frame.filename) in read
    ]
    file, line = places[-1] if places else (template, None)
    cause = str(error)
    if isinstance(error, jinja2.TemplateNotFound):
        cause = f"there is no template '{error.name}'"
    elif isinstance(error, RecursionError):
        cause = "it extends or includes itself"
    remedy = 'Correct it. A template is UTF-8 text and may extend "surveynet/report.html".'
    return InputError(f"the template fails: {cause}", file=file, line=line, remedy=remedy)
