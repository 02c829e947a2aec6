import importlib
import os
import sys

import jax
import pytest

from jaxheston._jax import store, stored


@pytest.fixture
def warnings(tmp_path, monkeypatch):
    """Keeps programs in `tmp_path` for one test, and collects the warnings."""
    monkeypatch.setenv("JAXHESTON_CACHE", str(tmp_path))
    monkeypatch.setattr(store, "report", store.Reporter())
    heard = []
    store.report.show = heard.append
    return heard


@pytest.fixture
def scaling(tmp_path, monkeypatch):
    """Stores a function from a package of its own, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    (tmp_path / "toy").mkdir()

    def by(factor):
        (tmp_path / "toy" / "__init__.py").write_text(f"def scale(x): return {factor} * x")
        stored._source_of.cache_clear()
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


def test_other_files_in_the_folder_are_left_alone(scaling, warnings, tmp_path, monkeypatch):
    others = [tmp_path / name for name in ("film.part", "my.program", "jit_f-0a-cache")]
    for path in others:
        path.write_text("mine")
    monkeypatch.setattr(store, "MOST_BYTES", 0)
    scaling(2)(1.0)
    assert all(path.exists() for path in others)


def test_an_upgrade_under_a_running_process_mislabels_nothing(scaling, warnings):
    old, new = scaling(2), scaling(3)
    assert (old(1.0), new(1.0)) == (2, 3)


@pytest.mark.parametrize("setting", [None, "", "off", "OFF"])
def test_the_usual_folder_is_private_unless_it_is_off(
    setting, scaling, warnings, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "home"))
    monkeypatch.delenv("JAXHESTON_CACHE")
    if setting is not None:
        monkeypatch.setenv("JAXHESTON_CACHE", setting)
    assert scaling(2)(1.0) == 2
    folders = [path.parent for path in tmp_path.rglob("*.program")]
    assert folders == ([] if setting else [tmp_path / "home" / "jaxheston"])
    assert not warnings
    assert not any(folder.stat().st_mode & 0o077 for folder in folders)


@pytest.mark.parametrize(
    ("trouble", "words"),
    [
        ("shared", "others"),
        ("foreign", "another user"),
        ("unmakeable", "directory"),
        ("full", "space"),
    ],
)
def test_a_bad_folder_costs_one_warning(trouble, words, scaling, warnings, tmp_path, monkeypatch):
    def no_space(_):
        raise OSError("No space left on device")

    if trouble == "shared":
        tmp_path.chmod(0o777)
    elif trouble == "foreign":
        monkeypatch.setattr(os, "getuid", lambda: -1)
    elif trouble == "unmakeable":
        monkeypatch.setenv("JAXHESTON_CACHE", f"{__file__}/below")
    else:
        monkeypatch.setattr(os, "fsync", no_space)
    assert [scaling(factor)(1.0) for factor in (2, 3)] == [2, 3]
    (warning,) = warnings
    assert words in warning
    assert [path.name for path in tmp_path.iterdir()] == ["toy"]


def test_a_program_for_a_mesh_is_not_kept(scaling, warnings, tmp_path):
    with jax.set_mesh(jax.make_mesh((1,), ("book",), (jax.sharding.AxisType.Explicit,))):
        assert scaling(2)(1.0) == 2
    assert not list(tmp_path.glob("*.program"))


def test_a_program_that_others_could_change_is_not_run(scaling, warnings, tmp_path):
    scaling(2)(1.0)
    (program,) = tmp_path.glob("*.program")
    program.chmod(0o666)
    assert scaling(2)(1.0) == 2
    assert "others can write" in warnings[0]
    assert program.stat().st_mode & 0o077 == 0


def test_from_python_trouble_is_a_warning():
    with pytest.warns(UserWarning, match="no room. JAXHESTON_CACHE"):
        store.Reporter()("no room")
