import json
from dataclasses import asdict
from html.parser import HTMLParser

import bags
import numpy as np
import pytest
from command_line import dampc
from support import page_of, run, variant

from dampc_ros import DampcError
from dampc_ros.records.log import RunLog, read_log
from dampc_ros.records.reading import read_run
from dampc_ros.report.incidents import incidents
from dampc_ros.rigfile.loading import read_rig

NASTY = "<script>alert(1)</script> $\\frac$ {{7*7}}"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.text += data


def test_the_page_is_self_contained_lists_every_incident_and_keeps_names_as_text():
    result = run(variant("two_state", name=NASTY, model={"states": [NASTY, "b"], "outputs": [NASTY, "b"]}))
    for sample in result.samples[10:13]:
        sample.status, sample.cause = "fallback", "late <b>"
    result.samples[50].state = np.array([3.5, 0])
    result.events.append((2.05, "stale", "no state"))
    assert [(item.kind, item.samples) for item in incidents(result)] == [
        ("fallback", 3),
        ("stale", 0),
        ("limit broken", 1),
    ]
    page = Page(page_of(result, source=NASTY))
    assert not {"link", "b"} & {tag for tag, _ in page.tags}
    scripts = [attributes for tag, attributes in page.tags if tag == "script"]
    assert scripts == [{"id": "page", "type": "application/json"}, {}, {"type": "text/plain", "data-run": "0"}]
    assert all(attributes.get("src", attributes.get("href", "#")).startswith("#") for _, attributes in page.tags)
    assert all(text in page.text for text in (NASTY, "late <b>", "no state", "broken at 1 sample"))


def test_a_log_reads_back_even_when_cut_off(tmp_path):
    result, path = run(read_rig("two_state")), tmp_path / "run.jsonl"
    RunLog(path, result).close()
    assert read_log(path).summary() == result.summary()
    for own, read in zip(result.samples, read_log(path).samples, strict=True):
        shortened = [name for name in asdict(own) if name.startswith(("tube", "slack")) or name.endswith("seconds")]
        np.testing.assert_equal(*(asdict(each) | dict.fromkeys(shortened) for each in (read, own)))
        widening = np.array([own.tube_lower - read.tube_lower, read.tube_upper - own.tube_upper])
        assert ((widening >= -1e-15) & (widening <= 1e-4 * result.rig.scale[:2])).all()
        assert read.solver_seconds == pytest.approx(own.solver_seconds, abs=1e-6)
    text = path.read_text()
    path.write_bytes(text[:-40].replace("\n", "\r\n").encode("utf-16"))
    assert len(read_log(path).samples) == 99
    for old, new, words in (
        ('"index":0,', "", "line 2: 'index' is missing"),
        ('"format": 3', '"format": 7', "format 7"),
        ('"plan":[', '"plan":[99', "line 2: plan: it does not fit"),
        ('"time":0.2,', "?", "line 4: not valid JSON"),
    ):
        path.write_text(text.replace(old, new, 1))
        with pytest.raises(DampcError, match=words):
            read_log(path)


@pytest.mark.parametrize("plugin", ["MCAP", "SQLITE3"])
def test_a_bag_gives_the_same_run(tmp_path, plugin):
    result = run(variant("two_state", name="mine"))
    entries = [("/lab/control_step", 50 + sample.time, bags.step(result.rig, sample)) for sample in result.samples]
    with pytest.raises(DampcError, match="--rig"):
        read_run(bags.write(tmp_path / "bare", plugin, entries))
    description = bags.message("std_msgs/msg/String", data=json.dumps(result.description()))
    bags.write(tmp_path / "bag", plugin, [("/lab/rig_description", 49, description), *entries])
    figures = json.loads(dampc("report", "bag", "--json", cwd=tmp_path).stdout)
    assert (figures["rig"], figures["steps"], figures["report"]) == ("mine", 100, "bag.html")
    assert np.array_equal(read_run(tmp_path / "bag").column("state"), result.column("state"))


def test_several_logs_give_one_page_and_the_figures_of_each(tmp_path):
    for name, caution in (("a", 0.0), ("b", 1.0)):
        RunLog(tmp_path / f"{name}.jsonl", run(read_rig("cart"), caution=caution)).close()
    figures = json.loads(dampc("report", "a.jsonl", "b.jsonl", "--json", cwd=tmp_path).stdout)
    assert [(each["log"], len(each["moves"])) for each in figures["runs"]] == [("a.jsonl", 4), ("b.jsonl", 4)]
    assert figures["runs"][0]["moves"][0].keys() >= {
        "rise_time",
        "settling_time",
        "overshoot",
        "steady_error",
        "chatter",
    }
    assert "b.jsonl" in (tmp_path / figures["report"]).read_text(encoding="utf-8")


def test_a_sample_of_the_cart_takes_under_250_bytes_of_its_log(tmp_path):
    result = run(variant("cart", reference={"duration": 20}))
    for sample in result.samples:  # as a node has them
        sample.time, sample.latency_seconds = sample.time + 1.8e9 + 0.123456789, 0.0015
    RunLog(path := tmp_path / "run.jsonl", result).close()
    assert path.stat().st_size < 250 * len(result.samples)
