import random

import pytest

import pp_wildfire as ppw
from pp_wildfire.io.text import read_text

WESTERN = ["Mühle", "Straße", "Cañón", "Très élevé", "Ærø", "“A”", "–", "½", "°C", "€", "Ü", "007"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-32", "cp1252"])
def test_short_texts_come_back_as_written(encoding, tmp_path):
    chance = random.Random(0)
    words = WESTERN if encoding == "cp1252" else [*WESTERN, "Łódź", "Москва", "東京", "№5"]
    for _ in range(50):
        text = "".join(f"{word},0.5\r\n" for word in chance.sample(words, chance.randrange(4)))
        (tmp_path / "a.csv").write_bytes(text.encode(encoding))
        assert read_text(tmp_path / "a.csv") == text


def test_what_is_no_text_is_refused(tmp_path):
    (tmp_path / "a.csv").write_bytes(b"\x81\x8d\x8f\x90")
    for name, cause in (("a.csv", "Save it as UTF-8"), ("b.csv", "Cannot read"), ("", "Cannot")):
        with pytest.raises(ppw.InputError, match=cause):
            read_text(tmp_path / name)
