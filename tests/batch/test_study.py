import multiprocessing
from concurrent.futures import ThreadPoolExecutor

import geopandas as gpd
import pandapower as pp
import pandas as pd
import pytest
import shapely

import pp_wildfire as ppw
from pp_wildfire.batch import engine, outputs
from pp_wildfire.batch.study import read_study
from pp_wildfire.cli import main
from tests import brute_force
from tests.cases import case_net, case_options, closed_lines, random_case
from tests.damage import damaged
from tests.nets import opened, ring, switch

HEAD = 'format_version = 1\nnets = ["*.json"]\nreports = false\n'


def periods(*scales):
    return "".join(
        f'[[periods]]\nname = "day {k}"\nbeta_scale = {each}\n' for k, each in enumerate(scales)
    )


@pytest.fixture
def run(tmp_path):
    def run_text(text, **nets):
        for name, net in nets.items():
            pp.to_json(net, str(tmp_path / f"{name}.json"))
        (tmp_path / "study.toml").write_text(text)
        return ppw.run_study(tmp_path / "study.toml", tmp_path / "out", workers=0)

    return run_text


def test_periods_follow_on_and_the_last_returns_to_normal(run, tmp_path):
    summary, net = run(HEAD + periods(0.01, 1, 0.01), a=ring()), ring()
    assert summary["actions"].tolist() == [0, 2, 0]
    assert summary["objective"].tolist() == pytest.approx([33_600 + 38.88, 33_600 + 400, 33_600])
    for k in range(3):
        ppw.read_plan(tmp_path / f"out/plans/a/day {k}/plan.json").apply(net)
    switch(net, pd.read_csv(tmp_path / "out/plans/a/return_to_normal.csv").itertuples())
    assert opened(net) == [3]
    assert pd.read_parquet(tmp_path / "out/summary.parquet").equals(summary)
    assert len(gpd.read_file(tmp_path / "out/lines.gpkg")) == 12


def test_what_was_shut_off_comes_back(run):
    net = ring()
    net.switch = net.switch.assign(controllable=[True, True, True, False])
    net.line["ignition_cost"] = 1e8
    summary = run(HEAD + '[options]\nshutoff = "sections"\n' + periods(1, 0), a=net)
    assert summary["shut_off_mw"].tolist() == [3, 0]


def test_a_period_may_bring_a_layer_and_a_load_scale(run, tmp_path):
    gpd.GeoDataFrame({"w": [0.5]}, geometry=[shapely.box(7.9, 49.9, 8.1, 50.1)], crs=4326).to_file(
        tmp_path / "wind.gpkg"
    )
    text = HEAD + "[risk]\nbeta_per_mw_km = 0.01\n"
    text += '[[periods]]\nname = "a"\nlayer = "wind.gpkg"\ncolumn = "w"\nload_scale = 2\n'
    summary = run(
        text + '[[overrides]]\nnets = ["b.json"]\noptions.duration_h = 1\n', a=ring(), b=ring()
    )
    per_h = 0.005 * (6**2 + 4**2 + 1**2)
    assert summary["baseline_loss_mwh"].tolist() == pytest.approx([24 * per_h, per_h])
    faults = 0.005 * (6 + 4 + 1)
    assert f">{faults:g} → " in (tmp_path / "out" / "index.html").read_text("utf-8")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.sampled(2)
def test_a_held_setting_is_the_best_for_the_sum(seed, run, tmp_path):
    case, scales = random_case(seed, plain=True), (0.05, 0.2, 3.0)
    shares = [
        brute_force.all_costs(
            case
            | {
                "lines": [
                    line | {"beta": line["beta"] * scale, "cost": line["cost"] / 3}
                    for line in case["lines"]
                ]
            },
            "none",
        )
        for scale in scales
    ]
    totals = {closed: sum(costs[closed] for costs in shares) for closed in shares[0]}
    options = "".join(
        f"{name} = {value!r}\n" for name, value in case_options(case).items() if value
    )
    summary = run(f"hold = true\n{HEAD}[options]\n{options}{periods(*scales)}", a=case_net(case))
    held = closed_lines(ppw.read_plan(tmp_path / "out/plans/a/day 2/plan.json"))
    assert summary["actions"][1:].tolist() == [0, 0]
    assert summary["objective"].sum() == pytest.approx(totals[held])
    assert totals[held] == pytest.approx(min(totals.values()), rel=1e-3)


def test_a_bad_net_costs_only_itself(run, tmp_path, capsys):
    (tmp_path / "broken.json").write_text("{")
    summary = run(HEAD + periods(1), good=ring())
    assert summary["status"].tolist() == ["failed", "optimal"]
    assert "cannot be read" in (tmp_path / "out/index.html").read_text()
    assert main(["batch", str(tmp_path / "study.toml"), "--out", str(tmp_path / "out")]) == 1
    assert "broken failed" in capsys.readouterr().out


def test_a_rerun_redoes_only_what_is_missing_or_changed(run, tmp_path, monkeypatch):
    first, redone, run_job = (
        run(HEAD + periods(1), a=ring(), b=ring(), c=ring()),
        [],
        engine.run_job,
    )
    monkeypatch.setattr(engine, "run_job", lambda job: redone.append(job.name) or run_job(job))
    (tmp_path / "out/plans/a/day 0/plan.json").unlink()
    changed = ring()
    changed.name = "another"
    assert run(HEAD + periods(1), b=changed).equals(first)
    assert redone == ["a", "b"]


def test_all_problems_come_at_once_before_any_work(run, tmp_path):
    text = (
        'format_version = 1\nnets = ["x/*.json"]\n[risk]\nlayer = "no.shp"\n[options]\nmax_gapp ='
        ' 1\n[[periods]]\nname = "a"\nbeta_scal = 2\nload_scale = -1\n'
    )
    with pytest.raises(ppw.InputError) as error:
        run(text)
    for part in ("x/*.json", "no.shp", "mean 'max_gap'", "mean 'beta_scale'", "load_scale must"):
        assert part in str(error.value)
    assert not (tmp_path / "out").exists()


def test_damage_gives_a_valid_study_or_an_input_error(tmp_path):
    (tmp_path / "a.json").touch()
    (tmp_path / "beta.csv").touch()
    text = HEAD + (
        '[risk]\nlayer = "beta.csv"\nweights = {1 = 0.5}\nnet_crs = 4326\n[options]\nforbidden ='
        " [[1, 2]]\nmax_gap = 0.1\n"
    )
    refused = 0
    for data in damaged(
        (text + periods(1, 2) + '[[overrides]]\nnets = ["a.json"]\n').encode(), 600
    ):
        (tmp_path / "study.toml").write_bytes(data)
        try:
            assert [job.name for job in read_study(tmp_path / "study.toml")] == ["a"]
        except ppw.InputError:
            refused += 1
    assert refused > 300


def results(folder):
    return {file.relative_to(folder).as_posix() for file in folder.rglob("*.csv")}


def test_dropped_nets_and_periods_leave_no_plan(run, tmp_path, caplog):
    run(HEAD + periods(1, 2), a=ring(), b=ring())
    (tmp_path / "out/plans/a/notes.txt").touch()
    (tmp_path / "b.json").unlink()
    run(HEAD + periods(1))
    own = {"summary.csv", "plans/a/day 0/actions.csv", "plans/a/return_to_normal.csv"}
    assert results(tmp_path / "out") == own
    assert not (tmp_path / "out/plans/b").exists()
    assert (tmp_path / "out/plans/a/notes.txt").exists() and "notes.txt" in caplog.text


def test_an_interrupted_rerun_leaves_only_the_ways_back_of_the_run_before(
    run, tmp_path, monkeypatch
):
    run(HEAD + periods(1), a=ring(), b=ring())
    whole, out = outputs.whole, tmp_path / "out"
    before = {f"plans/{name}/earlier_return_to_normal.csv" for name in "ab"}
    way_back = (out / "plans/b/return_to_normal.csv").read_bytes()

    def stopping(path):
        if len(results(out) - before) == 1:
            raise KeyboardInterrupt
        return whole(path)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(outputs, "whole", stopping)
        run(HEAD + periods(2))
    assert [name[:8] for name in results(out) - before] == ["plans/a/"]
    assert [(out / name).read_bytes() for name in before] == [way_back] * 2
    (tmp_path / "a.json").unlink()
    run(HEAD + periods(2))
    assert not results(out) & before
    assert [folder.name for folder in tmp_path.glob("out/plans/*")] == ["b"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (HEAD + periods(*[1] * 2_001), "at most 2,000 periods"),
        ("joint = true\n" + HEAD + periods(*[1] * 2_001), "at most 2,000 periods"),
        ("a = " + "[" * 5000, "not valid TOML"),
        ("a = " + "9" * 5000, "not valid TOML"),
    ],
    ids=["periods", "joint", "depth", "digits"],
)
def test_an_outsized_study_is_refused(text, cause, run):
    with pytest.raises(ppw.InputError, match=cause):
        run(text)


def test_words_are_read_as_people_type_them(tmp_path):
    (tmp_path / "a.json").touch()
    text = '[options]\nshutoff = "Sections "\nmethod = "AUTO"\n[[periods]]\nname = "day\xa01"\n'
    (tmp_path / "study.toml").write_text(HEAD + text, encoding="utf-16")
    (job,) = read_study(tmp_path / "study.toml")
    assert ppw.Options(**job.options) == ppw.Options(shutoff="sections")
    assert job.periods[0].name == "day 1"


def test_a_period_takes_all_that_a_schedules_does(run):
    net = ring()
    pp.create_sgen(net, net.load["bus"].iloc[0], 1.0)
    text = HEAD + "[options]\nswitching_cost = 1e6\n" + periods(1) + "generation_scale = 0\n"
    assert run(text, a=net)["expected_loss_mwh"].tolist() == pytest.approx([24 * 3 * 0.03])


def contents(folder):
    return {file: file.read_bytes() for file in folder.rglob("*") if file.is_file()}


@pytest.mark.parametrize("top", ["", "joint = true\n"])
def test_a_run_that_plans_no_net_says_so_and_keeps_what_was_there(top, run, tmp_path):
    (tmp_path / "a.json").write_text("{")
    assert run(top + HEAD + periods(1))["status"].tolist() == ["failed"]
    assert "0 of 1 net planned" in (tmp_path / "out/index.html").read_text()
    run(top + HEAD + periods(1), a=ring())
    before = contents(tmp_path / "out")
    (tmp_path / "a.json").write_text("{")
    assert run(top + HEAD + periods(1))["status"].tolist() == ["failed"]
    assert contents(tmp_path / "out") == before


def test_a_net_that_fails_among_others_keeps_its_way_back_until_it_is_planned(run, tmp_path):
    run(HEAD + periods(1), a=ring(), b=ring())
    folder = tmp_path / "out/plans/a"
    way_back = (folder / "return_to_normal.csv").read_bytes()
    (tmp_path / "a.json").write_text("{")
    for _ in range(2):  # b is planned again, and then kept
        assert run(HEAD + periods(2))["status"].tolist() == ["failed", "optimal"]
        assert results(folder) == {"earlier_return_to_normal.csv"}
        assert (folder / "earlier_return_to_normal.csv").read_bytes() == way_back
    assert "plans/a/earlier_return_to_normal.csv" in (tmp_path / "out/index.html").read_text()
    run(HEAD + periods(2), a=ring())
    assert results(folder) == {"return_to_normal.csv", "day 0/actions.csv"}


def test_a_study_and_a_plan_never_share_a_folder(run, tmp_path):
    plan, out = ppw.optimize_switching(ring(), ac="off"), tmp_path / "out"
    plan.write(out)
    alone = set(contents(out))
    run(HEAD + periods(1), a=ring())
    assert set(contents(out)) & alone == {out / "lines.gpkg"}
    plan.write(out)
    assert set(contents(out)) == alone


def test_a_second_run_is_refused_while_the_first_has_the_folder(run, tmp_path, monkeypatch):
    monkeypatch.setattr("pp_wildfire.io.writing._WAIT_S", 0)
    run_job, errors = engine.run_job, []

    def meanwhile(job):
        with ThreadPoolExecutor() as other:
            errors.append(other.submit(run, HEAD + periods(2)).exception())
        return run_job(job)

    monkeypatch.setattr(engine, "run_job", meanwhile)
    assert run(HEAD + periods(1), a=ring())["status"].tolist() == ["optimal"]
    assert [str(each)[:22] for each in errors] == ["Another run is writing"]


def test_a_daemonic_process_plans_by_itself(tmp_path, monkeypatch):
    monkeypatch.setitem(multiprocessing.current_process()._config, "daemon", True)
    for name in "ab":
        pp.to_json(ring(), str(tmp_path / f"{name}.json"))
    (tmp_path / "study.toml").write_text(HEAD + periods(1))
    summary = ppw.run_study(tmp_path / "study.toml", tmp_path / "out", workers=2)
    assert summary["status"].tolist() == ["optimal"] * 2


def test_fire_danger_may_be_a_map_beside_the_study(run, tmp_path):
    def draw(index):
        area = [shapely.box(7.9, 49.9, 8.1, 50.1)]
        gpd.GeoDataFrame({"w": [index]}, geometry=area, crs=4326).to_file(tmp_path / "wfpi.gpkg")

    text = HEAD + '[options]\nac = "off"\nmax_actions = 0\n'
    text += '[[periods]]\nname = "a"\nfire_danger = { layer = "wfpi.gpkg", column = "w" }\n'
    for index, share in ((150, 0.15), (50, 0.015)):  # a new map is noticed
        draw(index)
        assert run(text, a=ring())["expected_ignitions"].tolist() == pytest.approx([0.03 * share])
    with pytest.raises(ppw.InputError, match=r"options\.fire_danger\.layer: .*no\.tif"):
        run(text.replace("max_actions = 0", 'fire_danger = "no.tif"'))


def test_a_way_back_outlasts_several_interrupted_runs(run, tmp_path, monkeypatch):
    run(HEAD + periods(1), a=ring(), b=ring())
    way_back, run_job = (tmp_path / "out/plans/b/return_to_normal.csv").read_bytes(), engine.run_job

    def stopping(job):
        if job.name == "b":
            raise KeyboardInterrupt
        return run_job(job)

    monkeypatch.setattr(engine, "run_job", stopping)
    for scale in (0, 2):
        with pytest.raises(KeyboardInterrupt):
            run(HEAD + periods(scale))
        assert list(contents(tmp_path / "out/plans/b").values()) == [way_back]
