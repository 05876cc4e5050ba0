"""OpenSim's function classes, read and written."""

from natgait.bridge import documents as xml
from natgait.core.errors import InputError
from natgait.models.functions import (
    Constant,
    Function,
    Linear,
    Multiplied,
    Polynomial,
    Sine,
    Spline,
)

_SINE = {"amplitude": 1.0, "omega": 1.0, "phase": 0.0, "offset": 0.0}


def find_function(owner: xml.Element, name: str) -> xml.Element | None:
    """A function property: wrapped in a tag of its name, or bearing that name itself."""
    wrapped = owner.find(f"{name}/*")
    return wrapped if wrapped is not None else owner.find(f"*[@name='{name}']")


def read_function(element: xml.Element, inputs: int = 1) -> tuple[Function, tuple[float, ...]]:
    """The function, and the weight of each of its `inputs` in its single argument."""
    if inputs <= 1 or element.tag == "Constant":
        return _read_scalar_function(element), (1.0,) * inputs
    coefficients = xml.numbers(element, "coefficients") if element.tag == "LinearFunction" else ()
    if len(coefficients) != inputs + 1:
        raise InputError(
            f"a {element.tag} of {inputs} coordinates, in {xml.describe(element)}, is not supported"
        )
    return Linear(1.0, coefficients[-1]), coefficients[:-1]


def _read_scalar_function(element: xml.Element) -> Function:
    match element.tag:
        case "Constant":
            return Constant(xml.number(element, "value", 0.0))
        case "LinearFunction":
            return Linear(*xml.numbers(element, "coefficients", (1.0, 0.0)))
        case "PolynomialFunction":
            return Polynomial(xml.numbers(element, "coefficients") or (1.0,))
        case "Sine":
            return Sine(*(xml.number(element, tag, default) for tag, default in _SINE.items()))
        case "MultiplierFunction" if (inner := find_function(element, "function")) is not None:
            return Multiplied(_read_scalar_function(inner), xml.number(element, "scale", 1.0))
    x, y = xml.numbers(element, "x"), xml.numbers(element, "y")
    match element.tag:
        case "SimmSpline" | "NaturalCubicSpline" | "natCubicSpline":
            return Spline(x, y)
        case "PiecewiseLinearFunction":
            return Spline(x, y, "natural", 1)
        case "PiecewiseConstantFunction":
            return Spline(x, y, "hold", 0)
        case "GCVSpline":
            half_order = xml.number(element, "half_order", 0)
            if xml.number(element, "error_variance", 0) != 0 or half_order not in (1, 2, 3, 4):
                raise InputError(
                    f"the GCVSpline in {xml.describe(element)} is not supported: it must have "
                    "error_variance 0 and half_order 1 to 4"
                )
            return Spline(x, y, "natural", 2 * int(half_order) - 1)
    raise InputError(f"the function {element.tag}, in {xml.describe(element)}, is not supported")


def put_function(
    owner: xml.Element, name: str, function: Function, weights: tuple[float, ...] = (1.0,)
) -> None:
    """Set a function property, in the form that `owner` has it in."""
    if (named := owner.find(f"*[@name='{name}']")) is not None:
        write_function(owner, name, function, weights)
        owner.replace(named, owner[-1])
    else:
        xml.child(owner, name)[:] = []
        write_function(xml.child(owner, name), None, function, weights)


def write_function(
    parent: xml.Element, name: str | None, function: Function, weights: tuple[float, ...] = (1.0,)
) -> None:
    """Append a function of inputs with these weights. Only a linear one can carry weights."""
    if not isinstance(function, Linear) and weights not in ((), (1.0,)):
        raise InputError("OpenSim has no nonlinear function of a sum of coordinates")
    match function:
        case Constant(value):
            xml.add(parent, "Constant", name, value=value)
        case Linear(slope, intercept):
            slopes = [slope * weight for weight in weights]
            xml.add(parent, "LinearFunction", name, coefficients=[*slopes, intercept])
        case Polynomial(coefficients):
            xml.add(parent, "PolynomialFunction", name, coefficients=coefficients)
        case Sine():
            xml.add(parent, "Sine", name, **{tag: getattr(function, tag) for tag in _SINE})
        case Multiplied(inner, scale):
            element = xml.add(parent, "MultiplierFunction", name, scale=scale)
            write_function(xml.add(element, "function"), None, inner)
        case Spline(x, y, "simm"):
            xml.add(parent, "SimmSpline", name, x=x, y=y)
        case Spline(x, y, "hold"):
            xml.add(parent, "PiecewiseConstantFunction", name, x=x, y=y)
        case Spline(x, y, "natural", 1):
            xml.add(parent, "PiecewiseLinearFunction", name, x=x, y=y)
        case Spline(x, y, "natural", degree):
            half_order = str((degree + 1) // 2)
            xml.add(parent, "GCVSpline", name, half_order=half_order, x=x, y=y)
