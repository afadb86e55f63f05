from pathlib import Path

import pytest

import pp_wildfire as ppw
from pp_wildfire.io.writing import results_in, staged

OLD = {"a": "old", "b": "old", "stale": "old", "mine": "kept"}


def held(folder):
    return {file.name: file.read_text() for file in folder.iterdir() if file.is_file()}


def write(folder, names, stale=()):
    with staged(folder, stale) as scratch:
        for name in names:
            (scratch / name).write_text("new")


@pytest.mark.parametrize("error", [KeyboardInterrupt, PermissionError])
@pytest.mark.parametrize("after", [False, True])
@pytest.mark.parametrize("move", range(6))
def test_a_stop_at_any_move_leaves_the_old_files(move, after, error, tmp_path, monkeypatch):
    for name, text in OLD.items():
        (tmp_path / name).write_text(text)
    replace, calls = Path.replace, iter(range(99))

    def stopping(source, target):
        assert not {"old", "new"} <= set(held(tmp_path).values())  # what kill -9 would leave
        stop = next(calls) == move
        if after or not stop:
            replace(source, target)
        if stop:
            raise error

    monkeypatch.setattr(Path, "replace", stopping)
    with pytest.raises((KeyboardInterrupt, ppw.InputError)):
        write(tmp_path, "abc", ["stale"])
    assert held(tmp_path) == OLD
    write(tmp_path, "abc", ["stale"])
    assert held(tmp_path) == {"a": "new", "b": "new", "c": "new", "mine": "kept"}
    assert len(list(tmp_path.iterdir())) == 4


def test_a_layer_takes_its_old_index_along(tmp_path):
    write(tmp_path, ["a.shp", "a.qix", "b.qix"])
    write(tmp_path, ["a.shp"])
    assert set(held(tmp_path)) == {"a.shp", "b.qix"}


def run(folder, *names):
    with results_in(folder) as scratch:
        for name in ("report.html", *names):
            (scratch / name).write_text(name)


def test_a_run_replaces_any_earlier_run_and_none_of_the_users_files(tmp_path):
    (tmp_path / "customers.csv").write_text("mine")
    run(tmp_path, "plan.json", "actions.xlsx")
    run(tmp_path, "schedule.json")
    assert set(held(tmp_path)) == {"report.html", "schedule.json", "customers.csv"}
    (tmp_path / "schedule.json").write_text("edited")
    before = held(tmp_path)
    for names, lost in (
        (["schedule.json", "customers.csv"], "customers.csv"),
        ([], "schedule.json"),
    ):
        with pytest.raises(ppw.InputError, match=f"would replace {lost} in"):
            run(tmp_path, *names)
        assert held(tmp_path) == before


def test_a_folder_of_an_earlier_release_is_known_by_its_files(tmp_path):
    for name in ("plan.json", "actions.csv", "actions.xlsx", "report.html", "net.json", "my.csv"):
        (tmp_path / name).write_text("old")
    run(tmp_path, "actions.csv")
    assert set(held(tmp_path)) == {"report.html", "actions.csv", "my.csv"}
