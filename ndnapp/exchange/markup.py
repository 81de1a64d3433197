"""XML, with entities and external references off."""

import io
import re
from collections.abc import Iterator
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from defusedxml import DefusedXmlException
from defusedxml.ElementTree import iterparse

from ndnapp.base.errors import InputError

_DEEPEST, _ELEMENTS_IN_ANY, _LEAST_CHARACTERS_EACH = 100, 200_000, 50
_INLINE = {"a", "b", "big", "code", "em", "font", "i", "mark", "small", "span", "strong", "sub", "sup", "u"}


def parse_xml(text: str) -> Element:
    """Of text that is already decoded."""
    if not text.strip():
        raise InputError("it is empty")
    if control := re.search("[\x00-\x08\x0b\x0c\x0e-\x1f]", text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(
            f"line {line} has the control character U+{ord(control[0]):04X}, which XML forbids; delete it"
        )
    depth, source = 0, io.StringIO(re.sub(r"^<\?xml[^>]*>", "", text.lstrip("\ufeff \t\r\n")))
    room = most = max(_ELEMENTS_IN_ANY, len(text) // _LEAST_CHARACTERS_EACH)
    try:
        for event, element in iterparse(source, ("start", "end"), forbid_dtd=True):
            depth += 1 if event == "start" else -1
            if depth > _DEEPEST:
                raise InputError(f"its elements nest more than {_DEEPEST} deep")
            if (room := room - (event == "start")) < 0:
                raise InputError(f"it has more than the limit of {most:,} elements")
            root: Element = element
    except DefusedXmlException:
        raise InputError("it has a DOCTYPE or entities, which are not read") from None
    except (ElementTree.ParseError, UnicodeError) as error:
        hint = "; write a bare ampersand as &amp;" * bool(re.search(r"&(?!#?\w+;)", text))
        raise InputError(f"it is not well-formed XML: {error}{hint}") from None
    return root


def local_name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def children(parent: Element, name: str) -> list[Element]:
    """In any namespace."""
    return [each for each in parent if local_name(each) == name]


def descendants(parent: Element, name: str) -> Iterator[Element]:
    return (each for each in parent.iter() if local_name(each) == name)


def _pieces(element: Element) -> Iterator[str]:
    yield element.text or ""
    for child in element:
        gap = "" if local_name(child).lower() in _INLINE else "\0"
        yield from (gap, *_pieces(child), gap, child.tail or "")


def all_text(element: Element) -> str:
    """With the words in and after any markup inside it. A paragraph or the like gets a line of its own."""
    return "\n".join(filter(None, map(str.strip, "".join(_pieces(element)).split("\0"))))


def text_of(parent: Element, name: str) -> str:
    return next(map(all_text, children(parent, name)), "")


def add(parent: Element, tag: str, text: str | None = None, **attributes: str) -> Element:
    child = ElementTree.SubElement(parent, tag, attributes)
    child.text = text and re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]", "\ufffd", text)
    return child


def write_xml(root: Element) -> bytes:
    ElementTree.indent(root)
    return bytes(ElementTree.tostring(root, "utf-8", xml_declaration=True)) + b"\n"
