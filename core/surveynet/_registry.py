"""Finding plugins, and naming the one at fault."""

import inspect
import sys
import traceback
import types
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from dataclasses import dataclass
from functools import lru_cache
from importlib.metadata import Distribution, entry_points
from pathlib import Path
from typing import Any, TypeVar, cast, get_args

import pluggy

from surveynet._contracts import Hooks, Measure, Model, Plugin, Reader, Reduction, Reporter, Unknown
from surveynet._findings import InputError, PluginError, listing, nearest
from surveynet._input_file import InputFile
from surveynet._observations import Quantity
from surveynet._validation import validate
from surveynet._yaml import Document, Location

_Plugin = TypeVar("_Plugin", bound=Plugin)

# One of the four abstract classes, which mypy does not take for a `type[...]`.
_Base = Callable[..., _Plugin]

_BASES: Mapping[str, type[Plugin]] = {
    "survey_readers": Reader,
    "survey_reductions": Reduction,
    "survey_models": Model,
    "survey_reporters": Reporter,
}


@dataclass(frozen=True)
class Registered:
    """A plugin class and where it came from."""

    plugin: type[Plugin]
    kind: str
    #: The entry point's name, or the file's.
    module: str
    #: The distribution's name, or the file's.
    origin: str
    version: str | None


class Registry:
    """The plugins of one run. A broken one is remembered, and stops only what asks for it."""

    def __init__(self, block: Iterable[str] = ()) -> None:
        self.registered: list[Registered] = []
        #: What is wrong with each module that could not be used.
        self.broken: dict[str, str] = {}
        #: Those that the run has used, for its provenance.
        self.used: dict[str, str] = {}
        #: The names in `block` that have matched something.
        self.blocked: set[str] = set()
        self._block = set(block)
        for point in sorted(entry_points(group="surveynet"), key=lambda point: point.name):
            origin, version = _name_and_version(point.dist)
            self.blocked |= self._block & {point.name, origin}
            if not self._block & {point.name, origin}:
                try:
                    self._add(point.load, point.name, origin, version)
                except PluginError as error:
                    self.broken[f"{point.name} ({origin})"] = error.cause

    def load_file(self, file: InputFile) -> None:
        """Run a Python file and register what it hands over."""

        def run() -> types.ModuleType:
            module = types.ModuleType(f"surveynet_local_{file.sha256[:12]}")
            module.__file__ = str(file.path)
            sys.modules[module.__name__] = module  # pydantic and dataclasses look it up
            exec(compile(file.text, file.path, "exec"), vars(module))
            return module

        try:
            self._add(run, file.name, file.name, None)
        except PluginError as error:
            cause = f"this plugin {error.cause}"
            remedy = "Mend it, or remove it from 'plugins'."
            raise PluginError(cause, file=file.name, remedy=remedy) from error

    def _add(
        self, load: Callable[[], object], module: str, origin: str, version: str | None
    ) -> None:
        # A manager for each module keeps one module's faults from the others.
        manager = pluggy.PluginManager("surveynet")
        manager.add_hookspecs(Hooks)
        try:
            with redirect_stdout(sys.stderr):  # standard output may be a JSON document
                manager.register(load(), module)
            manager.check_pending()
            handed = {
                hook: [
                    a if isinstance(a, list | tuple) else [a] for a in getattr(manager.hook, hook)()
                ]
                for hook in _BASES
            }
            found = [(_BASES[h], item) for h in _BASES for answer in handed[h] for item in answer]
        except pluggy.PluginValidationError as error:
            detail = " ".join(str(error).split()).split(" in plugin <")[0]
            cause = f"has a faulty hook: {detail}. The hooks are {listing(_BASES)}"
            raise PluginError(f"{cause}, without arguments") from error
        except (Exception, SystemExit) as error:
            raise PluginError(f"failed to load: {_describe(error)}") from error
        if not found:
            cause = f"hands over nothing: mark one of {listing(_BASES)} with @surveynet.hookimpl"
            raise PluginError(f"{cause}, and return a list of classes from it")
        for base, plugin in found:
            _check_class(base, plugin)
        self.blocked |= self._block & {plugin.name for _, plugin in found}
        self.registered += [
            Registered(plugin, base.__name__.lower(), module, origin, version)
            for base, plugin in found
            if plugin.name not in self._block
        ]

    def prefer(self, reader: type[Reader]) -> None:
        """Register a reader in place of any of its name, with the models of its module."""
        _check_class(Reader, reader)
        known = {model.name for model in self.classes(Model)}
        for model in getattr(sys.modules.get(reader.__module__), "survey_models", list)():
            _check_class(Model, model)
            if model.name not in known:
                self.registered.append(
                    Registered(model, "model", model.name, reader.__module__, None)
                )
        others = [e for e in self.registered if (e.kind, e.plugin.name) != ("reader", reader.name)]
        self.registered = [
            *others,
            Registered(reader, "reader", reader.name, reader.__module__, None),
        ]

    def classes(self, base: _Base[_Plugin]) -> list[type[_Plugin]]:
        """Every registered plugin of one kind."""
        kind = base.__name__.lower()
        return [cast("type[_Plugin]", e.plugin) for e in self.registered if e.kind == kind]

    def find(
        self, base: _Base[_Plugin], name: str, document: Document, at: Location = ()
    ) -> type[_Plugin]:
        """The one plugin of this kind and name, which is asked for `at` a place in `document`."""
        kind = base.__name__.lower()
        matches = [
            e for e in self.registered if e.kind == kind and e.plugin.name.lower() == name.lower()
        ]
        if not matches:
            choices = nearest(name, (plugin.name for plugin in self.classes(base)))
            raise document.error(at, f"there is no {kind} '{name}'", choices + self.excuses())
        if len(matches) > 1:
            origins = listing(f"'{entry.module}' ({entry.origin})" for entry in matches)
            cause = f"the {kind} name '{name}' is claimed by {origins}"
            added = matches[-1] if matches[0].origin == "surveynet" else matches[0]
            remedy = f"Give the one in '{added.module}' another name, or leave it out."
            if base is Model:
                remedy += (
                    " A model replaces another by having its 'kind', and being listed under "
                    "'models'."
                )
            raise PluginError(cause, file=document.file, line=document.line(at), remedy=remedy)
        entry = matches[0]
        self.used[f"{kind} {entry.plugin.name}"] = " ".join(
            filter(None, [entry.origin, entry.version])
        )
        return cast("type[_Plugin]", entry.plugin)

    def create(
        self,
        base: _Base[_Plugin],
        name: str,
        options: Mapping[str, Any] | None,
        document: Document,
        at: Location = (),
    ) -> _Plugin:
        """`find`, with the options validated."""
        plugin = self.find(base, name, document, at)
        with blame(plugin):
            return validate(plugin, dict(options or {}), document, at)

    def excuses(self) -> str:
        """The broken modules, in which something missing may lie."""
        return "".join(f" The plugin {name} {fault}." for name, fault in self.broken.items())


@lru_cache(maxsize=16)
def _name_and_version(distribution: Distribution | None) -> tuple[str, str | None]:
    return (distribution.name, distribution.version) if distribution else ("unknown", None)


def _check_class(base: type[Plugin], plugin: object) -> None:
    kind = base.__name__
    if not (isinstance(plugin, type) and issubclass(plugin, base)):
        raise PluginError(f"hands over {plugin!r}, which is not a subclass of surveynet.{kind}")
    if not isinstance(getattr(plugin, "name", None), str):
        raise PluginError(f'has the {kind} {plugin.__name__} without a name: add name = "..."')
    if inspect.isabstract(plugin):
        missing = listing(sorted(plugin.__abstractmethods__))
        raise PluginError(f"has the {kind} '{plugin.name}' without the method {missing}")
    if issubclass(plugin, Reader) and inspect.isgeneratorfunction(plugin.read):
        raise PluginError(
            f"has the Reader '{plugin.name}', whose read() yields: it must add to the book instead"
        )
    if issubclass(plugin, Model):
        _check_declarations(plugin)


def _check_declarations(model: type[Model]) -> None:
    unknowns: object = model.unknowns
    if not isinstance(unknowns, tuple | list) or not all(isinstance(u, Unknown) for u in unknowns):
        raise PluginError(
            f"has the model '{model.name}', whose unknowns are not a tuple of Unknown"
        )
    choices: list[tuple[str, object, tuple[object, ...]]] = [
        ("quantity", model.quantity, get_args(Quantity)),
        ("measures", model.measures, (*get_args(Measure), None)),
        ("space", model.space, ("horizon", "grid", "geocentric")),
        ("axis", model.axis, (0, 1, 2)),
        *(("per", unknown.per, ("setup", "instrument")) for unknown in unknowns),
        *(("quantity", unknown.quantity, (*get_args(Quantity), "ratio")) for unknown in unknowns),
    ]
    for key, value, allowed in choices:
        if value not in allowed:
            raise PluginError(
                f"has the model '{model.name}' with {key} = {value!r}, which is none of "
                f"{listing(allowed, 9)}"
            )
    if model.measures in ("bearing", "angle", "zenith") and model.quantity != "angle":
        raise PluginError(
            f"has the model '{model.name}', which measures an angle: add quantity = \"angle\""
        )


def _describe(error: BaseException) -> str:
    frames = traceback.extract_tb(error.__traceback__)
    own = [f for f in frames if Path(f.filename).parent != Path(__file__).parent]
    own = [f for f in own if "site-packages" not in f.filename and "<" not in f.filename] or own
    place = f" at {Path(own[-1].filename).name}:{own[-1].lineno}" if own else ""
    return f"{type(error).__name__}: {error}{place}"


def plugin_fault(plugin: Plugin | type[Plugin], cause: str, file: str | None = None) -> PluginError:
    """An error that names a plugin."""
    cls = plugin if isinstance(plugin, type) else type(plugin)
    kind = next(base.__name__.lower() for base in _BASES.values() if issubclass(cls, base))
    remedy = "This is a fault in the plugin: tell its author."
    return PluginError(f"the {kind} '{cls.name}' {cause}", file=file, remedy=remedy)


@contextmanager
def blame(plugin: Plugin | type[Plugin], file: str | None = None) -> Iterator[None]:
    """Turn a plugin's crash into an error that names it."""
    try:
        yield
    except (InputError, MemoryError, BrokenPipeError):
        raise
    except Exception as error:
        raise plugin_fault(plugin, f"failed with {_describe(error)}", file) from error
