"""What a model holds beyond its skeleton. Classes and fields bear OpenSim's names.

A component's fields are its whole schema: the .osim reader and writer and the native model file
all work from them. The defaults are those that OpenSim gives a property that a file leaves out.

Components are read on first use, since inverse dynamics needs none. One that cannot be read stays
in its set as `Unmodelled`, and is refused only by what needs it.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, overload

from natgait.core.arrays import Vector
from natgait.core.errors import listing
from natgait.models.functions import Function
from natgait.models.parts import ZERO, Frame

# Functions with their names.
FunctionSet = tuple[tuple[str, Function], ...]


@dataclass(frozen=True, kw_only=True)
class Component:
    """`type` is OpenSim's class, which is by default the name of this one."""

    name: str
    type: str = ""
    enabled: bool = True

    def __post_init__(self) -> None:
        if not self.type:
            object.__setattr__(self, "type", self.__class__.__name__)


@dataclass(frozen=True, kw_only=True)
class ContactGeometry(Component):
    frame: Frame
    location: Vector = ZERO
    orientation: Vector = ZERO


@dataclass(frozen=True, kw_only=True)
class ContactSphere(ContactGeometry):
    radius: float = 0.0


@dataclass(frozen=True, kw_only=True)
class ContactHalfSpace(ContactGeometry):
    """It fills the positive x of its own axes."""


@dataclass(frozen=True, kw_only=True)
class ContactMesh(ContactGeometry):
    filename: str = ""


@dataclass(frozen=True, kw_only=True)
class Controller(Component):
    actuator_list: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class PrescribedController(Controller):
    """The controls are functions of time (s), or else the columns of a file."""

    ControlFunctions: FunctionSet = ()
    controls_file: str = ""


@dataclass(frozen=True, kw_only=True)
class ToyReflexController(Controller):
    gain: float = 1.0


T = TypeVar("T")


class LazySet(Sequence[T]):
    """Components that are read on first use, since inverse dynamics needs none of them.

    `outline` has a stand-in for each, which gives only its name, type and whether it is enabled.
    """

    def __init__(self, read: Callable[[], tuple[T, ...]], outline: Sequence[T] = ()) -> None:
        self._read, self.outline = read, outline

    @cached_property
    def _items(self) -> tuple[T, ...]:
        return self._read()

    @overload
    def __getitem__(self, index: int) -> T: ...
    @overload
    def __getitem__(self, index: slice) -> Sequence[T]: ...
    def __getitem__(self, index: Any) -> Any:
        return self._items[index]

    def __iter__(self) -> Iterator[T]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)


def outline(components: Sequence[T]) -> Sequence[T]:
    """The components, or stand-ins for them where they have not been read."""
    return components.outline if isinstance(components, LazySet) else components


def list_components(components: Iterable[Component]) -> str:
    """Their names and types, for a message."""
    return listing((f"{part.name} ({part.type})" for part in components), 6)
