import importlib
import sys

import pytest

from jaxheston._jax import stored


@pytest.fixture
def warnings(tmp_path, monkeypatch):
    """Keeps programs in `tmp_path` for one test, and collects the warnings."""
    monkeypatch.setattr(stored, "_store", None)
    heard = []
    stored.keep_programs_in(tmp_path, heard.append)
    return heard


@pytest.fixture
def scaling(tmp_path, monkeypatch):
    """Stores a function from a package of its own, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "toy").mkdir()

    def by(factor):
        (tmp_path / "toy" / "__init__.py").write_text(f"def scale(x): return {factor} * x")
        stored._setting.cache_clear()
        return stored.Stored(importlib.reload(importlib.import_module("toy")).scale)

    yield by
    sys.modules.pop("toy", None)


def test_a_program_lasts_until_its_source_changes(scaling, warnings, tmp_path):
    assert [scaling(factor)(1.0) for factor in (2, 2, 3)] == [2, 2, 3]
    assert len(list(tmp_path.glob("*.program"))) == 2
    assert not warnings


def test_a_damaged_program_is_compiled_afresh(scaling, warnings, tmp_path):
    scaling(2)(1.0)
    (program,) = tmp_path.glob("*.program")
    program.write_bytes(b"damaged")
    assert scaling(2)(1.0) == 2
    assert "compiling afresh" in warnings[0]
