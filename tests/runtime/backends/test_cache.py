"""The cache of machine code saves compiling, and whatever state it is in, values stay right."""

import json
import math
import os
from unittest import mock

import numpy as np
import pytest
from numpy.testing import assert_allclose

from spa_gen.runtime.backends.compiled import cache
from tests.support.backends import output_of, run_on, start_python

machine_code = pytest.importorskip("spa_gen.runtime.backends.compiled.machine_code")
posix_only = pytest.mark.skipif(os.name != "posix", reason="It needs POSIX permissions.")

POINTS = range(1, 21)
EXPECTED = [[function(x) for x in POINTS] for function in (math.exp, math.log)]
PROGRAM = """
import json, sys
from tests.runtime.backends.test_cache import values_and_compilations
print(flush=True)
sys.stdin.read()
print(json.dumps(values_and_compilations()))
"""
"""It says when it is ready, and waits for its input to close."""


def values_and_compilations():
    """Runs two kernels, with nothing remembered from earlier in this process."""
    x = np.array(POINTS, float)
    with (
        mock.patch.object(machine_code, "machine_code_of", machine_code.MachineCode),
        mock.patch.object(machine_code, "optimised", wraps=machine_code.optimised) as compiling,
    ):
        kernels = (lambda x: (np.exp(x),), lambda x: (np.log(x),))
        values = [run_on("compiled", kernel, x.size, x)[0].tolist() for kernel in kernels]
    return values, compiling.call_count


def compilations(process=None):
    """How many of the two kernels had to be compiled. Their values are checked on the way."""
    values, count = json.loads(output_of(process)) if process else values_and_compilations()
    assert_allclose(values, EXPECTED, 1e-15)
    return count


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.setenv("SPA_GEN_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def files(folder):
    assert compilations() == 2
    first, second = folder.iterdir()
    return first, second


def test_a_later_process_compiles_nothing():
    assert compilations(start_python(PROGRAM)) == 2
    assert compilations(start_python(PROGRAM)) == 0


def test_processes_may_fill_it_at_once(folder):
    processes = [start_python(PROGRAM) for _ in range(4)]
    assert [process.stdout.readline() for process in processes] == ["\n"] * 4
    for process in processes:
        process.stdin.close()
        process.stdin = None
    assert sum(map(compilations, processes)) >= 2
    assert len(list(folder.iterdir())) == 2
    assert compilations() == 0


def test_a_missing_folder_is_made(folder, monkeypatch):
    monkeypatch.setenv("SPA_GEN_CACHE", str(folder / "not" / "yet"))
    assert [compilations(), compilations()] == [2, 0]


@pytest.mark.parametrize("inside", ["", "below"])
def test_a_file_in_the_folders_place_is_left_alone(folder, monkeypatch, inside):
    folder.write_text("mine")
    monkeypatch.setenv("SPA_GEN_CACHE", str(folder / inside))
    assert [compilations(), compilations()] == [2, 2]
    assert folder.read_text() == "mine"


def test_a_folder_in_a_files_place_is_left_alone(folder, files):
    files[0].unlink()
    files[0].mkdir()
    assert [compilations(), compilations()] == [1, 1]
    assert set(folder.iterdir()) == set(files)


def test_a_read_only_folder_is_still_read(folder, files, monkeypatch):
    files[0].unlink()
    folder.chmod(0o500)
    try:
        if os.access(folder, os.W_OK):  # The mode binds neither root nor Windows.
            monkeypatch.setattr(cache.tempfile, "mkstemp", mock.Mock(side_effect=PermissionError))
        assert [compilations(), compilations()] == [1, 1]
        assert list(folder.iterdir()) == [files[1]]
    finally:
        folder.chmod(0o700)


def test_a_failed_save_leaves_no_draft(folder, monkeypatch):
    monkeypatch.setattr(os, "replace", mock.Mock(side_effect=OSError("No space left on device")))
    assert compilations() == 2
    assert list(folder.iterdir()) == []


DAMAGE = {
    "emptied": lambda data: b"",
    "cut within the checksum": lambda data: data[:10],
    "cut after the checksum": lambda data: data[:32],
    "cut in half": lambda data: data[: len(data) // 2],
    "lengthened": lambda data: data + b"\0",
    "garbage": lambda data: np.random.default_rng(0).bytes(len(data)),
    "one bit changed": lambda data: data[:200] + bytes([data[200] ^ 1]) + data[201:],
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_file_is_replaced(files, damage):
    files[0].write_bytes(DAMAGE[damage](files[0].read_bytes()))
    assert [compilations(), compilations()] == [1, 0]


def test_swapped_files_are_replaced(files):
    for file, data in zip(files, [file.read_bytes() for file in reversed(files)], strict=True):
        file.write_bytes(data)
    assert [compilations(), compilations()] == [2, 0]


@posix_only
@pytest.mark.parametrize("mode, distrusted", [(0o644, 0), (0o664, 1), (0o646, 1)])
def test_a_file_that_others_may_change_is_replaced(files, mode, distrusted):
    files[0].chmod(mode)
    assert [compilations(), compilations()] == [distrusted, 0]


@posix_only
def test_another_users_files_are_not_run(files, monkeypatch):
    monkeypatch.setattr(os, "geteuid", lambda: files[0].stat().st_uid + 1)
    assert compilations() == 2


def test_another_llvmlites_code_is_not_run(files, monkeypatch):
    monkeypatch.setattr("llvmlite.__version__", "99.0.0")
    assert compilations() == 2


def test_a_full_cache_drops_its_oldest_kernels_and_nothing_else(folder, files, monkeypatch):
    monkeypatch.setattr(cache, "_MOST_FILES", 4)
    (notes := folder / "notes.txt").write_text("mine")
    for time, file in enumerate([notes, *files], 1):
        os.utime(file, (1000 * time, 1000 * time))
    for source in "abc":
        cache.save(source, source.encode())
    assert [file.exists() for file in (notes, *files)] == [True, False, True]
    assert [cache.load(source) for source in "abc"] == [b"a", b"b", b"c"]


def test_the_usual_folder_serves_if_none_is_chosen(tmp_path, monkeypatch):
    monkeypatch.delenv("SPA_GEN_CACHE")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert compilations() == 2
    assert len(list((tmp_path / "spa-gen").iterdir())) == 2
