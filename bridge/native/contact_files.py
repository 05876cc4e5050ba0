"""Contact parameters: natgait's own file, and a model with OpenSim's contact spheres.

contact.toml has `format = "natgait contact"`, `format_version = 1`, the `floor`'s height (m), and
these keys for each of its `[[spheres]]`. solver/kernels/sphere_kernel.py gives the force law.

- `body`, `center` and `radius`: m, in the body's frame.
- `stiffness` and `restitution`: K (N/m^1.5) and c_r.
- `friction`, `stick_speed` and `viscous`: mu, v_stick (m/s) and c_v (N s/m), which is not fitted.
- `stick_stiffness` and `stick_damping`: N/m and N s/m.

OpenSim's damping has no memory of the approach speed, and is matched at 0.2 m/s. Its friction has
no bristles.
"""

import math
from dataclasses import asdict, fields
from pathlib import Path

from natgait.bridge import documents as xml
from natgait.bridge.native.versioned import read_versioned, require_keys
from natgait.bridge.osim.frames import body_path
from natgait.bridge.osim.writer import osim_document, skeleton, with_legal_markers
from natgait.core.arrays import vector
from natgait.core.errors import InputError, blame
from natgait.models.model import Model
from natgait.models.spheres import LEAST_APPROACH, ContactModel, Sphere

FORMAT, FORMAT_VERSION = "natgait contact", 1
DIFFERENCES = (
    "OpenSim's SmoothSphereHalfSpaceForce has the same static normal force. Its damping has no "
    f"memory of the approach speed, and is matched here at {LEAST_APPROACH:g} m/s. Its friction "
    "has no "
    "bristles, so a standing foot creeps; only the coefficient carries over. It also smooths the "
    "contact's onset. The errors of natgait's fit do not hold for it."
)


def contact_text(contact: ContactModel) -> str:
    import tomli_w

    head = {"format": FORMAT, "format_version": FORMAT_VERSION, "floor": contact.floor}
    return tomli_w.dumps({**head, "spheres": [asdict(sphere) for sphere in contact.spheres]})


def read_contact(path: Path) -> ContactModel:
    content = read_versioned(path, FORMAT, FORMAT_VERSION)
    with blame(path):
        require_keys(content, ("floor", "spheres"), "the file")
        if not isinstance(listed := content.get("spheres"), list) or not listed:
            raise InputError("lists no [[spheres]]")
        spheres = []
        for number, entry in enumerate(listed, 1):
            require_keys(entry, [field.name for field in fields(Sphere)], f"sphere {number}")
            try:
                numbers = {
                    key: _number(x) for key, x in entry.items() if key not in ("body", "center")
                }
                spheres.append(
                    Sphere(entry["body"] + "", vector([*map(_number, entry["center"])]), **numbers)
                )
            except (TypeError, KeyError, ValueError) as error:
                cause = (
                    error.cause
                    if isinstance(error, InputError)
                    else "a key is missing or of the wrong type"
                )
                raise InputError(f"sphere {number}: {cause}") from None
        return ContactModel(tuple(spheres), _number(content.get("floor", 0.0)))


def _number(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.isfinite(value):
        raise InputError(f"'{value}' is not a number")
    return float(value)


def contact_osim(model: Model, contact: ContactModel) -> bytes:
    """The model with OpenSim's nearest equivalent of the spheres.

    A model from before OpenSim 4 loses its muscles.
    """
    is_old = model.source and model.source.version < xml.WRITTEN_VERSION
    top = skeleton(model) if is_old else osim_document(model)
    shapes, forces = xml.objects(top, "ContactGeometrySet"), xml.objects(top, "ForceSet")
    # A half space fills its frame's positive x.
    place = {"location": (0.0, contact.floor, 0.0), "orientation": (0.0, 0.0, -math.pi / 2)}
    xml.add(shapes, "ContactHalfSpace", "natgait_floor", socket_frame="/ground", **place)
    for number, sphere in enumerate(contact.spheres, 1):
        name = f"natgait_sphere{number}"
        xml.add(
            shapes,
            "ContactSphere",
            name,
            socket_frame=body_path(sphere.body),
            location=sphere.center,
            radius=sphere.radius,
        )
        force = xml.add(
            forces,
            "SmoothSphereHalfSpaceForce",
            f"{name}_force",
            socket_sphere=f"/contactgeometryset/{name}",
            socket_half_space="/contactgeometryset/natgait_floor",
            stiffness=sphere.stiffness / (4 / 3 * 0.5**1.5 * math.sqrt(max(sphere.radius, 1e-9))),
            dissipation=0.5 * (1 - sphere.restitution**2) / LEAST_APPROACH,
            static_friction=sphere.friction,
            dynamic_friction=sphere.friction,
            viscous_friction=0.0,
            constant_contact_force=1e-8,
            hertz_smoothing=2000.0,
        )
        force.insert(0, xml.comment(DIFFERENCES))
    return with_legal_markers(xml.document_bytes(top), model)
