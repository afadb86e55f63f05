from pathlib import Path

import pytest

import pp_wildfire as ppw
from pp_wildfire.io.writing import staged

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
