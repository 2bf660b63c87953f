import json
import shutil

import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from sacli.config import rewrite
from sacli.config.load import Source, parse_override, validate
from sacli.config.models import Config, json_schema
from sacli.errors import InputError
from sacli.notation.scalars import to_python
from sacli.notation.yaml_reader import read_yaml
from sacli.planning.plan import plan
from tests.helpers import CONFIGS, model, normal, refusal, write

BASE = """\
problem:
  kind: model
  variables:
    X: {distribution: normal, mean: mu, sd: 2}
  quantity: abs(X) > 2
box: {mu: [-7, 7]}
"""


def config_of(text, **overrides):
    return plan([write("c.yaml", text)], overrides)[0].rows[0].config


def faults_of(text):
    with pytest.raises(InputError) as caught:
        config_of(text)
    return str(caught.value).splitlines()


def test_yaml_means_what_was_typed(here):
    config = config_of(
        BASE + "name: no\ngoal: Minimize\nmethod: {kind: Robbins_Monro, common_random_numbers: no}\n"
        "step: {scale: 1e-3, power: 2/3}\nbudget: {simulations: 1e6, batch: 10_000}\nstart: {mu: -.5}\n"
    )
    assert (config.name, config.goal, config.method.kind, config.method.common_random_numbers) == (
        "no",
        "lower",
        "robbins-monro",
        False,
    )
    assert (config.step.scale, config.step.power, config.start) == (0.001, 2 / 3, {"mu": -0.5})
    assert (config.budget.simulations, config.budget.batch) == (1_000_000, 10_000)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_encodings_and_line_ends(here, encoding):
    (here / "e.yaml").write_bytes((BASE + "name: café\n").replace("\n", "\r\n").encode(encoding))
    assert plan(["e.yaml"], {})[0].name == "café"


def test_all_faults_at_once_with_their_lines(here):
    assert faults_of(BASE.replace("[-7, 7]", "[7, -7]") + "method: robins-monro\nbudgt: 5\n") == [
        "c.yaml:6: box.mu: the lower end (7) is above the upper end (-7). Swap them.",
        'c.yaml:7: method.kind: "robins-monro" is not a method. Did you mean "robbins-monro"?',
        'c.yaml:8: budgt: "budgt" is not a key here. Did you mean "budget"?',
    ]


def test_faults_of_form_and_of_meaning_come_together(here):
    found = faults_of(BASE.replace("mean: mu", "mean: mux") + "replications: 0\n")
    assert [fault.split(": ")[:2] for fault in found] == [
        ["c.yaml:4", "problem.variables.X.mean"],
        ["c.yaml:7", "replications"],
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (BASE + "box: {}\n", "c.yaml:7: box: this is a duplicate of the key on line 6"),
        (BASE.replace("  quantity", "\tquantity"), "c.yaml:5: this line is indented with a tab"),
        (BASE.replace("sd: 2", "sd: 2,5"), "c.yaml:4: problem.variables.X.sd: 2,5 has a decimal comma"),
        (BASE.replace("-7, 7", "-7,5, 7"), "decimal comma"),
        (BASE + "target: 0,5\n", "decimal comma"),
        (BASE.replace("mean: mu", "mean: max(mu, 0)"), "quotes"),
        (BASE.replace("sd: 2", "sigma: 2"), '"sigma" is not a key here'),
        (BASE.replace("normal", "nromal"), 'Did you mean "normal"'),
        (BASE.replace("kind: model", "kind: modle"), 'c.yaml:2: problem.kind: "modle"'),
        (BASE + "start: {mu: 9}\n", "c.yaml:7: start.mu: 9.0 is outside the box"),
        (BASE + "goal: fit\n", "has no goal fit"),
        (BASE + "truth: {nu: 0}\n", "truth.nu"),
        (BASE + "budget: {simulations: 5}\n", "needs at least"),
        (BASE + "compare:\n- {label: a}\n- {label: b, method: gird}\n", "c.yaml:9: compare[1].method.kind"),
        (BASE + "seed: !!python/object/apply:os.getpid []\n", "tag"),
        ("", "a config is a mapping"),
        ("goal: lower", "problem: this key is needed"),
    ],
    ids=range(17),
)
def test_a_fault_names_its_place_and_cause(here, text, words):
    assert words in "\n".join(faults_of(text))


BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(20))


@pytest.mark.parametrize(
    "text",
    [
        BOMB,
        "a: " + "[" * 5000 + "]" * 5000,
        BASE + "#" * 2_000_000,
        BASE.replace("sd: 2", "sd: 2, size: 1e9"),
        BASE.replace("[-7, 7]", "{low: 0, high: 1, size: 1e9}"),
        BASE.replace("abs(X) > 2", "X^1e9"),
        BASE + "replications: 1e12\n",
        BASE.replace("[-7, 7]", "[-7, 7], v: {low: 0, high: 1, size: 9}") + "method: {kind: grid, points: 1000}\n",
        "problem: {kind: logistic, design: {levels: [0, 1], predictors: 60}, coefficients: [1]}",
    ],
    ids=range(9),
)
def test_past_a_limit_comes_a_refusal(here, text):
    assert "limit" in "\n".join(faults_of(text))


def test_overrides_and_rows(here):
    key, value = parse_override("method.average={last: 5}")
    config = config_of(BASE + "method: spsa\n", **{key: value, "box.mu.high": "9"})
    assert (config.method.kind, config.method.average.last, config.box["mu"].high) == ("spsa", 5, 9)
    text = BASE + "method: {kind: spsa, max_move: 1}\nstep: {scale: 2, power: 1}\n"
    config = config_of(text + "compare: [{label: a, method: spsa, step: {scale: 3}}]\n")
    assert (config.method.max_move, config.step.scale, config.step.power) == (None, 3, 1)


def test_the_schema_describes_every_key():
    schema = json.loads(json.dumps(json_schema()))
    for section in (schema, *schema["$defs"].values()):
        assert all("description" in entry for key, entry in section["properties"].items() if key != "kind")


def test_every_shipped_config_is_valid():
    paths = sorted(CONFIGS.glob("*.yaml"))
    if not shutil.which("Rscript"):
        paths = [path for path in paths if "kind: r\n" not in path.read_text()]
    assert len(plan(paths, {})) == len(paths) > 10


WORDS = [
    "problem",
    "kind",
    "model",
    "box",
    "mu",
    "low",
    "step",
    "method",
    "compare",
    "label",
    "truth",
    "start",
    "1e3",
    "-1",
    "no",
]
TREES = st.recursive(
    st.sampled_from(WORDS) | st.none() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(WORDS), inner, max_size=3),
    max_leaves=6,
)
PLACES = [
    *Config.model_fields,
    *(f"method.{key}" for key in ("average", "stop", "radius", "projection")),
    *(f"problem.{key}" for key in ("variables", "variables.X", "variables.X.sd", "quantity", "constants")),
    *("box.mu", "box.mu.size", "start.mu", "truth.mu", "budget.batch", "step.scale"),
]


@given(st.sampled_from(PLACES), TREES)
def test_any_value_anywhere_is_accepted_or_clearly_refused(place, value):
    try:
        assert plan([yaml.safe_load(BASE)], {place: value})
    except InputError as error:
        assert all(fault.place and fault.message for fault in error.faults)


@given(
    st.lists(st.sampled_from([*":-[]{},&*!|>'\"#?\n\t %@`\\", ": ", "- ", "<<", "---", *WORDS]), max_size=25).map(
        "".join
    )
    | st.text()
)
def test_any_text_is_read_or_clearly_refused(text):
    try:
        documents = read_yaml(text, "c.yaml")
    except InputError as error:
        assert str(error).startswith("c.yaml:")
    else:
        for document in (d for d in documents if isinstance(d.data, dict)):
            assert validate(Source(document.data, "c.yaml", CONFIGS, "c", document.lines))[1]


@given(
    st.recursive(
        st.booleans() | st.integers() | st.floats(-1e9, 1e9) | st.sampled_from([*WORDS, "1/3", "0,5", "a: b", "~", ""]),
        st.lists,
        max_leaves=5,
    )
)
def test_stored_arguments_read_back_the_same(value):
    assert to_python(read_yaml(rewrite.dump([{"a": value}]), "c.yaml")[0].data) == {"a": value}


@pytest.mark.parametrize(
    ("text", "ends"), [("1 to 2", (1, 2)), ("-1/2 to 1e3", (-0.5, 1000)), ("0 to .inf", (0, 1e999))]
)
def test_a_range_in_the_box_may_be_written_with_to(text, ends):
    interval = Config.model_validate({"problem": model("X", X=normal("m")), "box": {"m": text}}).box["m"]
    assert (interval.low, interval.high) == ends


@pytest.mark.parametrize(
    ("key", "home"),
    [("define", "`problem`"), ("correlation", "`problem`"), ("on_failure", "`problem`"), ("tolerance", "`budget`")],
)
def test_a_key_that_lost_its_indent_is_sent_home(key, home):
    assert f"It belongs under {home}." in refusal(model("X", X=normal()), **{key: 1})
