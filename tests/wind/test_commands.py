"""Wind on the command line and in study files. In the ring, 3 MW cross line 0."""

import pandapower as pp
import pytest

import pp_wildfire as ppw
from pp_wildfire.cli import main
from tests.nets import ring
from tests.wind.forecasts import CELLS, geotiff

TABLE = "time,lon,lat,gust_mph\n2026-10-25 00:00,8,50,10\n2026-10-25 01:00,8,50,{}\n"
STUDY = 'format_version = 1\nnets = ["ring.json"]\nreports = false\n[options]\nac = "off"\n'
WIND = '[wind]\nforecast = "wind*.csv"\n'


def period(name, *keys):
    return "\n".join(["[[periods]]", f'name = "{name}"', *keys, ""])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pp.to_json(ring(), "ring.json")
    (tmp_path / "wind.csv").write_text(TABLE.format(100))


def test_run_takes_a_forecast_and_a_curve():
    flags = "--end 2026-10-25 --net-crs EPSG:4326 --wind-curve 0,1 44.704,11 --ac off"
    command = f"run ring.json --wind wind.csv {flags} --reference-gust-m-s 0 --out out"
    assert main(command.split()) == 0
    assert ppw.read_net("out/net.json").line["gust_m_s"].tolist() == pytest.approx([4.4704] * 4)
    assert ppw.read_plan("out/plan.json").baseline_loss_mwh == pytest.approx(24 * 3 * 0.03 * 2)


@pytest.mark.parametrize(
    ("command", "status", "text"),
    [
        ("run ring.json --unit mph --out out", 2, "Add --wind FILE"),
        ("run ring.json --wind wind.csv --end 2026-10-26 --out out", 2, "does not cover"),
        ("inspect wind.csv", 0, "gusts from 4.5 to 44.7 m/s"),
        ("inspect bands.tif", 0, "2 unnamed band(s) as sustained wind"),
    ],
)
def test_what_the_commands_say(tmp_path, capsys, command, status, text):
    geotiff(tmp_path / "bands.tif", [CELLS, CELLS])
    assert main(command.split()) == status
    assert text in "".join(capsys.readouterr())


def test_each_period_has_its_wind_and_a_new_forecast_is_noticed(tmp_path):
    periods = period("calm", "end = 2026-10-25T02:00:00+02:00") + period("all")
    periods += period("given", "gust_m_s = 18")
    options = "switching_cost = 1e6\nwind_curve = [[11, 1], [18, 2], [25, 6], [30, 16]]\n"
    (tmp_path / "study.toml").write_text(STUDY + options + WIND + periods)
    for mph, factors in ((100, [1, 16, 2]), (20, [1, 1, 2])):
        (tmp_path / "wind.csv").write_text(TABLE.format(mph))
        lost = ppw.run_study("study.toml", "out", workers=0)["expected_loss_mwh"]
        assert lost.tolist() == pytest.approx([24 * 3 * 0.03 * each / 6 for each in factors])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (period("a", "start = 2026-10-25"), "need a forecast"),
        (WIND + period("a", "gust_m_s = 5"), "forecast is not used"),
        (WIND + period("a", "gust_m_s = 5", "end = 2026-10-25"), "both gust_m_s and a window"),
        (WIND + period("a", 'end = "soon"'), r"periods\[1\]: end: 'soon' is no date"),
        (WIND + 'unit = "fast"\n' + period("a"), "wind: unit must be one of"),
        (WIND.replace("csv", "nc") + period("a"), "wind.forecast: no file matches"),
    ],
)
def test_a_study_names_what_is_wrong_with_its_wind(tmp_path, text, message):
    (tmp_path / "study.toml").write_text(STUDY + text)
    with pytest.raises(ppw.InputError, match=message):
        ppw.run_study("study.toml", "out", workers=0)
