import csv
import json

import numpy as np
import pytest
from command_line import dampc
from scipy import stats
from support import run, variant

from dampc_ros import DampcError
from dampc_ros.rigfile.loading import read_rig, rig_from_data
from dampc_ros.sim.study import Study
from dampc_ros.sim.variants import parse_variant

RIG = variant("two_state_idle_input", reference={"duration": 4})


def study(folder, *labels, **options):
    return Study(RIG, [parse_variant(RIG, label) for label in labels], folder, **options)


def test_runs_share_their_random_numbers_and_intervals_are_paired(tmp_path):
    work = study(tmp_path, "passive", "dual:lookahead=5,facets=8", "fhocp", runs=5)
    work.run(jobs=1)
    passive, dual, best = ([result["cost"] for result in work.results(each.label).values()] for each in work.variants)
    assert passive[3] == pytest.approx(run(RIG, 3, caution=1, lookahead=0).cost())
    assert work.summary()["controllers"][1]["difference_interval"] == pytest.approx(
        stats.ttest_rel(dual, passive).confidence_interval()
    )
    assert np.mean(best) < np.mean(dual) < np.mean(passive)


def test_an_interrupted_study_keeps_its_runs(tmp_path):
    work = study(tmp_path, "default", runs=6, repeats=2)

    def interrupt():
        if work.remaining == 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        work.run(jobs=1, on_run=interrupt)
    with (tmp_path / "finished.jsonl").open("a") as journal:
        journal.write('{"key": "cut of')
    again = study(tmp_path, "default", runs=6, repeats=2)
    assert again.remaining == 2
    again.run(jobs=1)
    assert study(tmp_path, "default", "ce", runs=6, repeats=2).remaining == 6
    assert len({tuple(result["parameters"]) for result in again.results("default").values()}) == 3


def test_the_command_writes_tables_and_figures_in_parallel(tmp_path):
    result = dampc("study", "two_state", "--runs", 3, "--jobs", 2, "--out", "s", "--json", cwd=tmp_path)
    labels = [row["controller"] for row in json.loads(result.stdout)["controllers"]]
    assert {"dual:lookahead=2", "dual:lookahead=5", "dual:lookahead=8", "passive", "ce"} < set(labels)
    assert len(list(csv.DictReader((tmp_path / "s/runs.csv").read_text().splitlines()))) == 3 * len(labels)
    assert len(list((tmp_path / "s").glob("*.png"))) == 4


@pytest.mark.parametrize(
    ("text", "word"), [("pampcc", "pampc"), ("dual:lookahed=2", "lookahead"), ("dual:horizon", "key=value")]
)
def test_a_wrong_controller_is_named(text, word):
    with pytest.raises(DampcError, match=word):
        parse_variant(read_rig("two_state"), text)


def test_a_name_that_a_spreadsheet_would_run_is_written_as_text(tmp_path):
    data = json.loads(json.dumps(RIG.document).replace(f'"{RIG.parameter_names[0]}"', '"=1+1"'))
    work = Study(rig := rig_from_data(data), [parse_variant(rig, "default")], tmp_path, runs=1)
    work.run(jobs=1)
    work.save()
    assert (tmp_path / "runs.csv").read_text().startswith("controller,run,seed,'=1+1,")
