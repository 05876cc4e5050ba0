"""OpenSim's XML documents: a safe, forgiving parser, typed properties, and a writer.

An XML document may include up to 1,000 other files, of 64 MB in all, and may be nested 256 levels
deep. One that includes itself is refused.
"""

import copy
import math
import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import cast

from lxml import etree

from natgait.bridge.output import SIGNATURE
from natgait.bridge.text import decode, escape_surrogates, locate, read_bytes
from natgait.core.arrays import Vector
from natgait.core.errors import InputError
from natgait.core.notes import Notes

Element = etree._Element

# OpenSim 4.0's version: every 4.x release reads documents that carry it.
WRITTEN_VERSION = 40000

# OpenSim writes C++ scopes into tag names, which XML forbids; this stands in for the '::'.
_SCOPE = "__scope__"
_SCOPED_TAG = re.compile(r"</?\w+(?:::\w+)+")
_COMMENT = re.compile(r"<!--.*?-->|<\?xml\b.*?\?>", re.DOTALL)
_UNSAFE = re.compile(r"--|-$|&|ENTITY")
_CONTROL = re.compile(r"[\x01-\x08\x0b\x0c\x0e-\x1f]")
_BARE_AMPERSAND = re.compile(r"&(?!(?:amp|lt|gt|quot|apos|#\d+|#x[0-9a-fA-F]+);)")
_OLD_INFINITY = re.compile(r"1\.#INF0*")
# Limits on included files, chosen far above any real setup, so that a runaway chain ends.
_MAX_INCLUDES = 1000
_MAX_INCLUDED_BYTES = 64 * 2**20


@dataclass(frozen=True)
class Document:
    """`top` is the object that the file describes. `data` is the file, with includes put in."""

    top: Element
    version: int
    data: bytes


def read_document(
    path: Path, notes: Notes, data: bytes | None = None, comments: bool = False
) -> Document:
    """Parse a file, and the files that its objects include through a `file` attribute.

    `data` stands in for the file's content. `comments` keeps the well-formed ones between tags.
    """
    data = data or read_bytes(path)
    root = _parse(data, path, comments)
    for comment_node in list(root.iter(etree.Comment)) if comments else ():
        if (comment_node.tail or "").strip():  # It would cut a property's text in two.
            for parent in islice(comment_node.iterancestors(), 1):
                etree.strip_tags(parent, etree.Comment)
    # For each element that a file filled, the chain of files that led to it.
    chains: dict[Element, tuple[Path, ...]] = {root: (path,)}
    count = size = 0
    while including := cast(list[Element], root.xpath("descendant::*/@file[normalize-space()]/..")):
        for element in including:
            chain = next(chains[e] for e in (element, *element.iterancestors()) if e in chains)
            included = locate(str(element.attrib.pop("file")), chain[-1], "included file", notes)
            if any(owner.exists() and included.samefile(owner) for owner in chain):
                raise InputError(f"{included.name} includes itself, so it has no end", path)
            content = read_bytes(included)
            count, size = count + 1, size + len(content)
            if count > _MAX_INCLUDES or size > _MAX_INCLUDED_BYTES:
                raise InputError(
                    f"includes more than {_MAX_INCLUDES} files or {_MAX_INCLUDED_BYTES >> 20} MB",
                    path,
                )
            element[:] = list(_root_object(_parse(content, included), included))
            chains[element] = (*chain, included)
    version = root.get("Version", "0").strip()
    if not version.isdecimal():
        raise InputError(f"the document version '{version}' is not a number", path)
    return Document(_root_object(root, path), int(version), document_bytes(root) if count else data)


def _parse(data: bytes, path: Path, comments: bool = False) -> Element:
    parser = etree.XMLParser(
        resolve_entities=False,
        no_network=True,
        load_dtd=False,
        remove_pis=True,
        remove_comments=not comments,
        remove_blank_text=True,
        collect_ids=False,
    )
    if data.isascii() and b"\0" not in data and b"ENTITY" not in data:
        # Most files need no repair, which is slow.
        with suppress(etree.XMLSyntaxError):
            return etree.fromstring(data, parser)

    # OpenSim's parser accepts these errors, so real files have them. They are repaired one by one
    # because lxml's recovery mode would also drop whatever else it cannot read.
    def repair_comment(match: re.Match[str]) -> str:
        is_kept = comments and match[0].startswith("<!--") and not _UNSAFE.search(match[0][4:-3])
        return match[0] if is_kept else "\n" * match[0].count("\n")

    source = _COMMENT.sub(repair_comment, decode(data, path))
    if "<!ENTITY" in source:
        raise InputError("declares XML entities, which are not accepted", path)
    source = _BARE_AMPERSAND.sub("&amp;", _CONTROL.sub(" ", source))
    if "::" in source:
        source = _SCOPED_TAG.sub(lambda match: match[0].replace("::", _SCOPE), source)
    try:
        return etree.fromstring(source.encode(errors="replace"), parser)
    except etree.XMLSyntaxError as error:
        raise InputError(f"is not well-formed XML: {error.msg}", path) from None


def _root_object(root: Element, path: Path) -> Element:
    if root.tag != "OpenSimDocument":
        return root
    if (top := root.find("*")) is None:
        raise InputError("the OpenSim document is empty", path)
    return top


def require_root_object(document: Document, tag: str, what: str, path: Path) -> Element:
    """The document's object, which must be of the class `tag`."""
    if document.top.tag != tag:
        raise InputError(f"is not {what}: it holds <{document.top.tag}>, not <{tag}>", path)
    return document.top


def apply_defaults(top: Element, properties: Collection[str] | None = None) -> None:
    """Copy all properties, or just these, from the <defaults> block to the objects that lack
    them, and remove the block.
    """
    block = top.find("defaults")
    if block is None:
        return
    top.remove(block)
    for default in block:
        inherited = [item for item in default if properties is None or item.tag in properties]
        for element in list(top.iter(default.tag)) if inherited else []:
            element.extend([copy.copy(i) for i in inherited if element.find(i.tag) is None])


def members(parent: Element, set_tag: str) -> list[Element]:
    """The objects of one of `parent`'s sets."""
    return parent.findall(f"{set_tag}/objects/*")


def name_of(element: Element) -> str:
    return element.get("name", "").strip()


def describe(element: Element) -> str:
    """Name an element for a message: its class and name (or its owner's), and its line."""
    named = next((e for e in (element, *element.iterancestors()) if name_of(e)), element)
    return f"{named.tag} '{name_of(named)}' (line {element.sourceline})"


def text(element: Element, tag: str, default: str = "") -> str:
    """A property's text. OpenSim's placeholder 'Unassigned' counts as absent."""
    node = next(element.iterchildren(tag), None) if "/" not in tag else element.find(tag)
    value = "" if node is None else (node.text or "").strip()
    return default if value.lower() in ("", "unassigned") else value


def words(element: Element, tag: str) -> list[str]:
    return text(element, tag).strip("()").split()


def flag(element: Element, tag: str, default: bool) -> bool:
    value = text(element, tag).lower()
    if value not in ("", "true", "false", "1", "0"):
        raise InputError(f"<{tag}> of {describe(element)} is '{value}'; it must be true or false")
    return value in ("true", "1") if value else default


def is_enabled(element: Element, tag: str, version: int) -> bool:
    """Whether a force or constraint acts. `tag` replaced <isDisabled> during version 30508."""
    if version < 30509 and element.find("isDisabled") is not None:
        return not flag(element, "isDisabled", False)
    return flag(element, tag, True)


def numbers(
    element: Element, tag: str, default: tuple[float, ...] = (), *, infinite: bool = False
) -> tuple[float, ...]:
    """A property's numbers. A `default` also says how many there must be."""
    value = text(element, tag)
    if not value:
        return default
    inner = value.strip("~[]() ")
    # Commas separate only inside brackets; elsewhere they would be decimal commas.
    spaced = inner if inner == value else inner.replace(",", " ")
    try:
        parsed = tuple(map(float, _OLD_INFINITY.sub("inf", spaced).split()))
    except ValueError:
        parsed = (math.nan,)
    valid = not any(map(math.isnan, parsed)) and (infinite or all(map(math.isfinite, parsed)))
    if not valid or (default and len(parsed) != len(default)):
        wanted = {0: "numbers", 1: "one number"}.get(len(default), f"{len(default)} numbers")
        raise InputError(f"<{tag}> of {describe(element)} is '{value[:60]}'; it must be {wanted}")
    return parsed


def number(element: Element, tag: str, default: float) -> float:
    return numbers(element, tag, (default,))[0]


def vec3(element: Element, tag: str, default: Vector = (0.0, 0.0, 0.0)) -> Vector:
    x, y, z = numbers(element, tag, default)
    return x, y, z


Value = str | bool | float | Iterable[float]


def new_document(tag: str, name: str, **properties: Value) -> Element:
    """The top object of a new document."""
    root = etree.Element("OpenSimDocument", Version=str(WRITTEN_VERSION))
    return add(root, tag, name, **properties)


def add(parent: Element, tag: str, name: str | None = None, /, **properties: Value) -> Element:
    """Append an object with its properties. Numbers read back exactly; text stays text."""
    element = etree.SubElement(parent, tag)
    if name is not None:
        element.set("name", escape_surrogates(name))
    for key, value in properties.items():
        put(element, key, value)
    return element


def comment(text: str) -> Element:
    return etree.Comment(escape_surrogates(text))


def child(element: Element, tag: str) -> Element:
    """The child of this tag, which is made if there is none."""
    existing = element.find(tag)
    return etree.SubElement(element, tag) if existing is None else existing


def objects(parent: Element, set_tag: str) -> Element:
    """The list of one of `parent`'s sets, which is made if there is none."""
    if parent.find(set_tag) is None:
        add(parent, set_tag, set_tag.lower())
    return child(child(parent, set_tag), "objects")


def remove(element: Element) -> None:
    if (parent := element.getparent()) is not None:
        parent.remove(element)


def put(element: Element, tag: str, value: Value) -> None:
    """Set one property."""
    item = child(element, tag)
    if isinstance(value, bool):
        item.text = str(value).lower()
    elif isinstance(value, str):
        item.text = escape_surrogates(value)
    else:
        values = value if isinstance(value, Iterable) else [value]
        # OpenSim cannot read infinity in every list.
        item.text = " ".join(repr(min(max(float(x), -1e300), 1e300)) for x in values)


def document_bytes(element: Element) -> bytes:
    """The whole document that `element` belongs to."""
    root = element.getroottree().getroot()
    etree.indent(root, space="\t")
    body = etree.tostring(root, encoding="unicode").replace(_SCOPE, "::")
    return f'<?xml version="1.0" encoding="UTF-8" ?>\n<!--{SIGNATURE}-->\n{body}\n'.encode()
