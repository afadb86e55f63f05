import numpy as np
import pytest

import pp_wildfire as ppw
from pp_wildfire.risk.maps.weights import ClassWeights
from tests.damage import damaged

FILES = {
    "plain.csv": b"class,weight\n3,0.5\nVery High,1\n",
    "headless.csv": b"3,0.5\nVery High,1\n",
    "german.csv": b"\xef\xbb\xbfKlasse;Gewicht\r\n3;0,5\r\n\r\nVery High;1\r\n",
    "reversed.csv": b"weight,note,class\n0.5,a,3\n1,b,Very High\n",
    "titled.csv": b"Our weights\nMade in May, 2024\n\n,Class,Weight\n,3,0.5\n,Very High,1\n",
    "plain.toml": b'3 = 0.5\n"Very High" = 1\n',
    "table.toml": b'[weights]\n3 = 0.5\n"Very High" = 1\n',
}
VALUES = np.array([3, 3.0, " 3", "3.0", "very  high "], dtype=object)


@pytest.mark.parametrize("name", FILES)
def test_files(name, tmp_path):
    (tmp_path / name).write_bytes(FILES[name])
    assert ClassWeights(tmp_path / name)(VALUES).tolist() == [0.5] * 4 + [1]


def test_lists_and_functions():
    assert ClassWeights("3=0.5, Very High=1")(VALUES).tolist() == [0.5] * 4 + [1]
    assert ClassWeights(lambda value: value / 5)(np.array([1, 5])).tolist() == [0.2, 1]


@pytest.mark.parametrize(
    "weights", [{1: 2}, {1: "high"}, {1: float("nan")}, {"a": 0, "A": 1}, {}, 5, "High=0,1"]
)
def test_bad_weights(weights):
    with pytest.raises(ppw.InputError):
        ClassWeights(weights)


@pytest.mark.parametrize(
    ("preset", "harmless", "worst"),
    [
        ("whp", 7, 5),
        ("fbfm40", 98, 147),
        ("corine", 512, 312),
        ("corine", 41, 24),
        ("wfpi", 254, 150),
        ("fhsz", -3, "Very High"),
    ],
)
def test_a_high_code_for_water_or_town_weighs_nothing(preset, harmless, worst):
    assert ClassWeights(preset)(np.array([harmless, worst], dtype=object)).tolist() == [0, 1]


@pytest.mark.parametrize("name", ["plain.csv", "plain.toml"])
def test_damage_gives_valid_weights_or_an_input_error(name, tmp_path):
    refused = 0
    for data in damaged(FILES[name], 200):
        (tmp_path / name).write_bytes(data)
        try:
            weights = ClassWeights(tmp_path / name)(VALUES)
        except ppw.InputError:
            refused += 1
        else:
            assert (np.isinf(weights) | ((weights >= 0) & (weights <= 1))).all()
    assert refused > 20


@pytest.mark.parametrize(
    ("preset", "labels", "expected"),
    [
        ("whp", ["1: Very Low", "5 - VERY_HIGH", "Moderate (3)", "4 High"], [0.1, 1, 0.5, 0.75]),
        ("whp", ["1: Very High", "High - Low", "Extreme"], [np.inf] * 3),
        ("hftd", ["Zone 1", "Tier3", "Tier 2 - Elevated", "Non-HFTD"], [0.5, 1, 0.5, 0]),
        ("fhsz", ["Urban Unzoned", -2, "Non-Wildland/Non-Urban", "NonWildland"], [0.1, 0.1, 0, 0]),
        ("fbfm40", ["GR2", "sh5", "NB8", "Fill-NoData", -9999, 0], [0.6, 1, 0, -1, -1, -1]),
        ("corine", ["312 - Coniferous forest", 44, 48, "999"], [1, 0, -1, -1]),
        ("wfpi", [0, 75, 255], [0, 0.5, -1]),
    ],
)
def test_classes_as_agencies_write_them(preset, labels, expected):
    assert ClassWeights(preset)(np.array(labels, dtype=object)).tolist() == expected


def test_a_number_stands_for_a_name_with_zeros_only_if_that_is_clear():
    classes = np.array(["007", "07", 7], dtype=object)
    assert ClassWeights({7: 0.5})(classes).tolist() == [0.5] * 3
    assert ClassWeights({"007": 0.5, "07": 1})(classes).tolist() == [0.5, 1, np.inf]


@pytest.mark.parametrize(
    "text",
    [
        "class,weight\nHigh,0,5\nVery High,1",
        "class,weight,\nHigh,0,5\nVery High,1,",
        "class,weight,note\nHigh,0,05,\nVery High,1,dry",
        "Klasse,Gewicht\nHoch,0,5",
        "High,0,5\nLow,0,2",
    ],
)
def test_a_decimal_comma_between_commas(text, tmp_path):
    (tmp_path / "weights.csv").write_text(text)
    with pytest.raises(ppw.InputError, match="decimal comma"):
        ClassWeights(tmp_path / "weights.csv")
