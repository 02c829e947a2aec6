import importlib
import sys

import pytest

from jaxheston._jax import store, stored


@pytest.fixture
def warnings(tmp_path, monkeypatch):
    """Keeps programs in `tmp_path` for one test, and collects the warnings."""
    monkeypatch.setattr(stored, "_store", None)
    heard = []
    stored.keep_programs_in(store.Store(tmp_path, heard.append))
    return heard


@pytest.fixture
def scaling(tmp_path, monkeypatch):
    """Stores a function from a package of its own, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "toy").mkdir()

    def by(factor):
        (tmp_path / "toy" / "__init__.py").write_text(f"def scale(x): return {factor} * x")
        store.setting.cache_clear()
        return stored.Stored(importlib.reload(importlib.import_module("toy")).scale)

    yield by
    sys.modules.pop("toy", None)


def test_a_program_lasts_until_its_source_changes(scaling, warnings, tmp_path):
    assert [scaling(factor)(1.0) for factor in (2, 2, 3)] == [2, 2, 3]
    assert len(list(tmp_path.glob("*.program"))) == 2
    assert not warnings


@pytest.mark.parametrize("where", [0, 0.5, 0.999])
def test_a_program_with_one_flipped_bit_is_compiled_afresh(where, scaling, warnings, tmp_path):
    scaling(2)(1.0)
    (program,) = tmp_path.glob("*.program")
    content = bytearray(program.read_bytes())
    content[int(where * len(content))] ^= 1
    program.write_bytes(content)
    assert scaling(2)(1.0) == 2
    assert "checksum" in warnings[0]


@pytest.mark.parametrize(
    ("name", "value"), [("jaxlib.__version__", "0"), ("jaxheston._jax.store._processor", str)]
)
def test_another_jaxlib_or_processor_gets_its_own(
    name, value, scaling, warnings, tmp_path, monkeypatch
):
    scaling(2)(1.0)
    monkeypatch.setattr(name, value)
    scaling(2)(1.0)
    assert len(list(tmp_path.glob("*.program"))) == 2


def test_a_failure_to_serialise_is_only_a_warning(scaling, warnings, monkeypatch):
    monkeypatch.setattr("jax.experimental.serialize_executable.serialize", lambda _: 1 / 0)
    assert scaling(2)(1.0) == 2
    assert "could not be kept" in warnings[0]


def test_the_folder_keeps_the_programs_that_were_used_last(
    scaling, warnings, tmp_path, monkeypatch
):
    scaling(2)(1.0)
    (first,) = tmp_path.glob("*.program")
    monkeypatch.setattr(store, "MOST_BYTES", 2.5 * first.stat().st_size)
    for factor in 3, 2, 4:
        scaling(factor)(1.0)
    assert first.exists()
    assert len(list(tmp_path.glob("*.program"))) == 2
