"""How the solver's time and memory grow, and how near its kernel comes to the processor's limit.

It finds 256-bit instructions in the kernel's arithmetic loops, sines and cosines included. A frame
takes about 7,900 operations, with a multiply-add as one, and runs at 38% of the rate that a loop of
nothing but multiply-adds reaches here. The rest goes to moving numbers: frames are turned into
lanes and back, and what back substitution needs does not fit the first-level cache.
"""

import re
import tracemalloc
from dataclasses import replace
from functools import partial

import numba
import numpy as np
from timing import best_time, heading, machine, row

import natgait
from natgait.solver.kernels import inverse_kernel as kernel
from natgait.solver.kernels import jit
from natgait.solver.kernels.program import lower
from natgait.validation.synthetic import synthetic_walk

# Vector operations for one frame, with a fused multiply-add as one, counted in the kernel.
_TURN, _SINCOS, _SLIDE, _SHIFT, _BODY = 3 + 60 + 20, 28, 3 + 27 + 18 + 17, 27 + 9, 51 + 12


def copies(model: natgait.Model, count: int) -> natgait.Model:
    """So many of one body, each free in the ground."""

    def named(part, n):
        return replace(part, name=f"{part.name}{n}")

    joints = [
        replace(
            named(joint, n),
            parent=joint.parent + str(n) * (joint.parent != "ground"),
            child=f"{joint.child}{n}",
            coordinates=tuple(named(c, n) for c in joint.coordinates),
        )
        for n in range(count)
        for joint in model.joints
    ]
    bodies = [named(body, n) for n in range(count) for body in model.body_set]
    return natgait.Model("many", tuple(bodies), tuple(joints))


def measure(model: natgait.Model, frames: int) -> None:
    state = np.random.default_rng(0).normal(0, 0.3, (3, frames, len(model.coordinate_names)))
    works = [partial(f, model, *state) for f in (natgait.generalized_forces, natgait.solve)]
    works.append(partial(natgait.accelerate, model, *state))
    each = frames * len(model.body_names)
    times = [f"{1e9 * best_time(work) / each:.0f}" for work in works]
    tracemalloc.start()
    works[1]()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    row(len(model.body_names), f"{frames:,}", *times, f"{peak / each:.0f}")


def vector_code() -> None:
    """Each helper is compiled alone, to see whether its loops became vector instructions."""
    flat, table = numba.float64[::1], numba.float64[:, ::1]
    loops = {
        "_sincos": (flat,),
        "_turn": (flat, flat, flat),
        "_unturn": (flat, flat, flat),
        "_shift": (table, table),
        "_mix": (flat, flat, flat, table),
        "_slide": (table, table, flat),
        "_inertial": (table, table, flat, table),
    }
    print()
    for name, types in loops.items():
        compiled = numba.njit(types, **jit._OPTIONS)(getattr(kernel, name).py_func)
        wide = re.findall(r"v(?:fn?m|mul|add|sub)\w*pd\s.*[yz]mm", compiled.inspect_asm(types))
        print(f"{name}: {len(wide)} wide arithmetic instructions")
        assert wide


def limit(model: natgait.Model) -> None:
    kinds = np.bincount(lower(model)[0].kind, minlength=4)
    count = kinds[kernel.TURN] * (_TURN + _SINCOS) + kinds[kernel.SLIDE] * _SLIDE
    count += kinds[kernel.SHIFT] * _SHIFT + len(model.links) * _BODY

    @numba.njit(fastmath=True)
    def burn(numbers):
        """Independent chains of multiply-adds, which never wait for memory."""
        for k in range(len(numbers)):
            x = numbers[k]
            a, b, c, d = x, x + 1, x + 2, x + 3
            for _ in range(16):
                a, b, c, d = a * x + x, b * x + x, c * x + x, d * x + x
            numbers[k] = a * b * c * d

    numbers = np.zeros(2048)
    repeat = numba.njit(lambda numbers: len([burn(numbers) for _ in range(1000)]))
    peak = 1000 * len(numbers) * 70 / best_time(lambda: repeat(numbers))
    state = np.zeros((3, 1024, len(model.coordinate_names)))
    seconds = best_time(lambda: natgait.generalized_forces(model, *state)) / 1024
    print(
        f"{count} operations a frame in {1e6 * seconds:.2f} us: {count / seconds / 1e9:.1f} of a "
        f"measured peak of {peak / 1e9:.1f} a nanosecond, {count / seconds / peak:.0%}"
    )


if __name__ == "__main__":
    numba.config.NUMBA_NUM_THREADS = 1
    body = synthetic_walk().model
    print(machine())
    heading("Bodies", "Frames", "Forces (ns)", "`solve` (ns)", "`accelerate` (ns)", "Memory (B)")
    for frames in (1000, 10_000, 100_000):
        measure(body, frames)
    for count in (2, 4, 8):
        measure(copies(body, count), 1000)
    vector_code()
    limit(body)
