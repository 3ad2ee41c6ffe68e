"""Reading and writing SDF as plain XML."""

from pathlib import Path
from xml.etree import ElementTree
from xml.etree.ElementTree import Element
from xml.parsers import expat

from fg_control.core.text import read_text
from fg_control.errors import InputError


def element(tag: str, /, *content: Element | str | float, **attributes: str) -> Element:
    """Elements become its children, and everything else its text, with spaces between."""
    made = Element(tag, attributes)
    made.extend(part for part in content if isinstance(part, Element))
    made.text = " ".join(str(part) for part in content if not isinstance(part, Element)) or None
    return made


def read_sdf(path: Path) -> Element:
    """The root element. Raises `InputError` unless the file is XML."""
    builder = ElementTree.TreeBuilder()
    # Not ElementTree's own parser: Gazebo takes prefixes such as gz: undeclared and unrenamed.
    parser = expat.ParserCreate()
    parser.StartElementHandler = builder.start
    parser.EndElementHandler = builder.end
    parser.CharacterDataHandler = builder.data
    try:
        parser.Parse(read_text(path).lstrip(), True)
    except expat.ExpatError as error:
        raise InputError(f"{path}: is not SDF, because its XML is broken: {error}") from None
    return builder.close()


def sdf_text(root: Element) -> str:
    ElementTree.indent(root)
    return f'<?xml version="1.0"?>\n{ElementTree.tostring(root, encoding="unicode")}\n'
