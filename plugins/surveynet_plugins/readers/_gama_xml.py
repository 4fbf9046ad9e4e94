"""Parses XML into elements that know their line."""

import re
from dataclasses import dataclass, field
from xml.sax import SAXParseException
from xml.sax.handler import ContentHandler
from xml.sax.xmlreader import AttributesImpl, Locator

from surveynet import InputError, InputFile
from surveynet.units import parse_number

MAXIMUM_NESTING = 50
_DECLARATION = re.compile(r"\s*<\?xml\s[^>]*>")


@dataclass(slots=True)
class Element:
    """One element, without its namespace."""

    file: InputFile
    line: int
    tag: str
    attributes: dict[str, str]
    children: list["Element"] = field(default_factory=list)
    texts: list[str] = field(default_factory=list)

    def error(self, cause: str, remedy: str = "Correct it.") -> InputError:
        """An error at this element, to raise."""
        return self.file.error(self.line, cause, remedy)

    def required(self, name: str) -> str:
        """An attribute that must be there."""
        if not self.attributes.get(name):
            raise self.error(f"<{self.tag}> has no '{name}'", "Add it.")
        return self.attributes[name]

    def numbers(self, text: str, what: str) -> list[float]:
        """The numbers in an attribute or in the element's text."""
        try:
            numbers = [parse_number(word) for word in text.split()]
        except ValueError as error:
            raise self.error(f"in {what} of <{self.tag}>, {error}") from None
        if any(abs(number) > 1e15 for number in numbers):
            raise self.error(f"{what} of <{self.tag}> is out of all range")
        return numbers

    def number(self, name: str) -> float:
        """A numeric attribute that must be there."""
        numbers = self.numbers(self.required(name), f"'{name}'")
        if len(numbers) != 1:
            raise self.error(f"'{name}' of <{self.tag}> is not one number")
        return numbers[0]

    def optional(self, name: str, default: float | None = None) -> float | None:
        """A numeric attribute that may be left out."""
        return self.number(name) if self.attributes.get(name) else default

    def choice(self, name: str, *choices: str) -> str:
        """One of `choices`, of which the first is the default."""
        word = self.attributes.get(name, choices[0])
        if word not in choices:
            raise self.error(f"'{name}' cannot be '{word[:40]}'", f"Use {', '.join(choices)}.")
        return word


class _Tree(ContentHandler):
    def __init__(self, file: InputFile, locator: Locator) -> None:
        super().__init__()
        self._file, self._place = file, locator
        self.open = [Element(file, 1, "", {})]

    def startElement(self, name: str, attrs: AttributesImpl) -> None:
        attributes = {key: " ".join(value.split()) for key, value in attrs.items()}
        line = self._place.getLineNumber() or 1
        element = Element(self._file, line, name.rpartition(":")[2], attributes)
        if len(self.open) > MAXIMUM_NESTING:
            cause = f"elements are nested more than {MAXIMUM_NESTING} deep"
            raise element.error(cause, "Close each element.")
        self.open[-1].children.append(element)
        self.open.append(element)

    def endElement(self, name: str) -> None:
        self.open.pop()

    def characters(self, content: str) -> None:
        self.open[-1].texts.append(content)


def parse(file: InputFile) -> Element:
    """The root element. Entities are refused, and nothing outside the file is opened."""
    from defusedxml import DefusedXmlException
    from defusedxml.expatreader import DefusedExpatParser

    # Files name "gama-local.dtd". The parser passes over it, as it loads nothing external.
    parser = DefusedExpatParser(forbid_external=False)
    tree = _Tree(file, parser)
    parser.setContentHandler(tree)
    try:
        parser.feed(_text(file).encode(errors="replace"))
        parser.close()
    except SAXParseException as error:
        remedy = "Correct the markup, or copy the file again if it is cut short."
        cause = f"the XML is not well formed: {error.getMessage()}"
        raise file.error(error.getLineNumber(), cause, remedy) from None
    except DefusedXmlException:
        cause = "the XML declares entities, which are not read"
        raise file.error(parser.getLineNumber(), cause, "Write the text out in full.") from None
    return tree.open[0].children[0]


def _text(file: InputFile) -> str:
    """The text without its declaration, whose encoding holds where the bytes leave doubt."""
    text = file.text
    declaration = _DECLARATION.match(text)
    if not declaration:
        return text
    declared = re.search(r"""encoding\s*=\s*["']([^"']*)""", declaration[0])
    if declared and file.assumed_encoding and not declared[1].lower().startswith("utf"):
        encoding = declared[1].lower().replace("cp-", "cp").removesuffix("-flat")
        try:
            text = file.data.decode(encoding).replace("\r\n", "\n").replace("\r", "\n")
        except (LookupError, ValueError):
            cause = f"the text is not in the encoding that it declares, '{declared[1][:40]}'"
            raise file.error(1, cause, "Correct the declaration, or save it as UTF-8.") from None
        file.assumed_encoding = None
    return _DECLARATION.sub(lambda match: "\n" * match[0].count("\n"), text, count=1)
