"""The cache of compiled kernels only saves time: whatever happens to it, the numbers are right."""

import runpy
import sys
import types

import pytest

SOURCE = """
from natgait.solver.kernels.jit import kernel, plain_kernel

@{decorator}
def triple(x):
    return 3 * x
"""
DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "zeroed": lambda data: bytes(len(data)),
    "one byte changed": lambda data: data[:999] + bytes([data[999] ^ 255]) + data[1000:],
}


@pytest.mark.parametrize(
    ("decorator", "suffix", "damage"),
    [
        ("kernel", "nbi", "emptied"),
        ("plain_kernel", "nbi", "cut short"),
        ("plain_kernel", "nbc", "zeroed"),
        ("kernel", "nbc", "cut short"),
        ("kernel", "nbc", "one byte changed"),
    ],
)
def test_a_damaged_cache_is_rebuilt(decorator, suffix, damage, tmp_path, monkeypatch):
    source = tmp_path / "tripling.py"
    source.write_text(SOURCE.format(decorator=decorator))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setitem(sys.modules, "tripling", types.ModuleType("tripling"))

    def is_loaded_from_the_cache():
        triple = runpy.run_path(str(source), run_name="tripling")["triple"]
        assert triple(2.0) == 6.0
        return bool(triple.stats.cache_hits)

    assert not is_loaded_from_the_cache() and is_loaded_from_the_cache()
    (path,) = tmp_path.glob(f"__pycache__/*.{suffix}")
    path.write_bytes(DAMAGE[damage](path.read_bytes()))
    assert not is_loaded_from_the_cache() and is_loaded_from_the_cache()
