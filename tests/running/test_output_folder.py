"""Swapping results in: beside the user's files, against a second run, an open file, and a kill at any step."""

import errno
import json
import os
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import otolith
from otolith.storage import atomic, output
from otolith.storage.locks import locked
from otolith.storage.output import MANIFEST, Kind

OLD = {"index.json": "old", "model/summary.csv": "old", "gone/table.csv": "old"}
NEW = {"index.json": "new", "model/summary.csv": "new", "added/table.csv": "new"}
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs links or signals")


def publish(folder, files):
    output.publish(folder, Kind.ASSESSMENT, files)


def check_destination(folder, names):
    output.check_destination(folder, Kind.ASSESSMENT, names)


def contents(folder):
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != MANIFEST]
    return {path.relative_to(folder).as_posix(): path.read_text() for path in files}


@pytest.fixture
def out(tmp_path):
    publish(tmp_path / "out", OLD)
    return tmp_path / "out"


@pytest.fixture
def in_excel(monkeypatch):
    """The files that Windows would refuse to move or delete, or to move a folder around."""
    held = set()

    def guarded(original):
        def call(path, *arguments, **options):
            if any(file.is_relative_to(path) for file in held):
                raise PermissionError(13, "The process cannot access the file", str(path))
            return original(path, *arguments, **options)

        return call

    for name in ("rename", "unlink"):
        monkeypatch.setattr(Path, name, guarded(getattr(Path, name)))
    monkeypatch.setattr(atomic, "RETRY_PAUSES", [0.0] * 4)
    return held


@posix
def test_links_empty_folders_and_files_of_the_user_stay_as_they_are(out, tmp_path):
    (out / "model/link").symlink_to(tmp_path)
    (out / "model/dangling").symlink_to(tmp_path / "nothing")
    (out / "gone/empty").mkdir()
    (out / "model/mine.csv").write_text("mine")
    mine = [out / name for name in ("model/link", "model/dangling", "gone/empty", "model/mine.csv")]
    before = [path.lstat().st_ino for path in mine]
    publish(out, NEW)
    assert [path.lstat().st_ino for path in mine] == before
    assert not (out / "gone/table.csv").exists()


@posix
@pytest.mark.parametrize("name", ["model", "model/summary.csv"])
def test_results_moved_to_an_archive_and_linked_are_never_touched(out, tmp_path, name):
    (tmp_path / "archive").mkdir()
    (out / name).symlink_to(shutil.move(out / name, tmp_path / "archive"))
    with pytest.raises(otolith.InputError, match="is not from an earlier Otolith run"):
        publish(out, NEW)
    publish(out, {"index.json": "new"})
    assert (out / "model/summary.csv").read_text() == "old"


def test_nothing_stale_or_hidden_is_left(out):
    publish(out, NEW)
    assert contents(out) == NEW
    assert {path.name for path in out.iterdir()} == {"index.json", "model", "added", MANIFEST}


def test_checking_a_destination_makes_no_folder(tmp_path):
    check_destination(tmp_path / "a" / "b", ["index.json"])
    assert not list(tmp_path.iterdir())


def test_runs_into_one_new_folder_take_turns(tmp_path):
    versions = [dict.fromkeys(NEW, str(number)) for number in range(4)]
    with ThreadPoolExecutor(4) as pool:
        for number in range(15):
            list(pool.map(publish, [tmp_path / str(number) / "out"] * 4, versions))
            assert contents(tmp_path / str(number) / "out") in versions


def test_another_process_holds_the_folder_only_while_it_lives(out, monkeypatch):
    code = (
        "import sys, pathlib; from otolith.storage.atomic import exclusive\n"
        "with exclusive(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    monkeypatch.setattr(atomic, "LOCK_SECONDS", 0.1)
    with subprocess.Popen([sys.executable, "-c", code, out], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        with pytest.raises(otolith.InputError, match="Another Otolith run is writing"):
            publish(out, NEW)
        holder.kill()
    publish(out, NEW)
    assert contents(out) == NEW


@posix
def test_a_file_system_without_locks_can_still_be_written(tmp_path, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", refuse)
    with locked(tmp_path / "lock", 0):
        publish(tmp_path / "out", NEW)
    assert contents(tmp_path / "out") == NEW


@pytest.mark.parametrize("left_by_a_colleague", [True, False])
def test_a_lock_file_that_cannot_be_written(out, monkeypatch, left_by_a_colleague):
    def read_only(path, flags, *arguments, original=os.open, **options):
        if flags & os.O_RDWR and (Path(path).exists() or not left_by_a_colleague):
            raise PermissionError(errno.EACCES, "Permission denied")
        return original(path, flags, *arguments, **options)

    if left_by_a_colleague:
        (out / ".otolith-lock").touch()
    monkeypatch.setattr(os, "open", read_only)
    if left_by_a_colleague:
        publish(out, NEW)
        assert contents(out) == NEW
    else:
        with pytest.raises(otolith.InputError, match=r"Could not write to .*: Permission denied"):
            check_destination(out, NEW)


def test_a_kill_at_any_step_never_mixes_results_and_the_next_run_mends_the_folder(out, tmp_path, monkeypatch):
    """A copy of the folder before each change to it is what a kill at that moment would leave."""
    moments = []

    def copying(original):
        def call(*arguments, **options):
            moments.append(shutil.copytree(out, tmp_path / f"moment{len(moments)}"))
            return original(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        for name in ("rename", "touch", "unlink", "write_bytes"):
            patch.setattr(Path, name, copying(getattr(Path, name)))
        publish(out, NEW)
    found = []
    for folder in moments:
        assert len({text for name, text in contents(folder).items() if not name.startswith(".")}) <= 1
        check_destination(folder, NEW)
        found.append(contents(folder))
        assert json.loads((folder / MANIFEST).read_text()) == sorted(found[-1])
    assert found == [OLD] * found.count(OLD) + [NEW] * found.count(NEW)
    assert min(found.count(OLD), found.count(NEW)) > 3


@posix
def test_ctrl_c_during_the_swap_waits_for_its_end(out, monkeypatch):
    rename = Path.rename
    monkeypatch.setattr(Path, "rename", lambda *paths: os.kill(os.getpid(), signal.SIGINT) or rename(*paths))
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            publish(out, NEW)
    finally:
        signal.signal(signal.SIGINT, handler)
    assert contents(out) == NEW


def test_a_file_that_is_closed_in_time_costs_nothing(out, in_excel, monkeypatch, caplog):
    in_excel.add(out / "model/summary.csv")
    seen = []

    def pause(_):
        seen.append((out / "index.json").read_text())
        if caplog.text:
            in_excel.clear()

    monkeypatch.setattr(atomic.time, "sleep", pause)
    publish(out, NEW)
    assert (contents(out), set(seen)) == (NEW, {"old"})
    assert f"{out / 'model/summary.csv'} is in use" in caplog.text


@pytest.mark.parametrize("name", OLD)
def test_a_file_that_stays_open_is_named_and_both_results_are_kept(out, in_excel, name):
    in_excel.add(out / name)
    for number in (1, 2):
        with pytest.raises(otolith.InputError) as error:
            publish(out, NEW)
        assert str(error.value).startswith(f"{out / name} could not be replaced")
        assert str(error.value).endswith(f"{out / f'new-results-{number}'}.")
        assert contents(out / f"new-results-{number}") == NEW
    assert {name: text for name, text in contents(out).items() if not name.startswith("new-results")} == OLD


def test_the_users_own_open_file_blocks_nothing(out, in_excel):
    (out / "model/mine.xlsx").write_text("mine")
    in_excel.add(out / "model/mine.xlsx")
    publish(out, NEW)
    assert contents(out) == NEW | {"model/mine.xlsx": "mine"}


def test_a_swap_that_can_be_neither_made_nor_undone_loses_nothing(out, in_excel, monkeypatch):
    rename = Path.rename

    def scanned(source, destination):
        if destination == out / "model/summary.csv":  # by now a scanner holds a file that has just come in
            in_excel.update([source, out / "index.json"])
        return rename(source, destination)

    with monkeypatch.context() as patch, pytest.raises(otolith.InputError, match=r"incomplete.*index\.json is in use"):
        patch.setattr(Path, "rename", scanned)
        publish(out, NEW)
    in_excel.clear()
    check_destination(out, NEW)
    assert contents(out) == NEW


def test_results_that_were_set_aside_load(whiting, tmp_path, in_excel):
    results = otolith.assess(whiting, "adapt", settings={"diagnostics": {"peels": 0}, "advice": {"draws": 50}}, jobs=1)
    results.save(tmp_path, report=False)
    in_excel.add(tmp_path / "adapt/summary.csv")
    with pytest.raises(otolith.InputError, match="Excel"):
        results.save(tmp_path, report=False)
    assert repr(otolith.load(tmp_path / "new-results-1")) == repr(results)
