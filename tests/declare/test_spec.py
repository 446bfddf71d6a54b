import re
from pathlib import Path

import pytest

import spa_gen as sg

CLEAN = """description = "Schäden"
frequency = "Poisson(lambda)"
severity = "Gamma(shape=alpha, scale=theta)"

[parameters]
lambda = 5
alpha = 2
mean_claim = 0.1

[define]
theta = "mean_claim/alpha"
"""
GREEK = CLEAN.replace("lambda", "λ").replace("alpha", "α").replace("theta", "θ")
POISSON = 'model = "Poisson(a)"\n'


@pytest.fixture
def load(tmp_path):
    def load_content(content):
        path = tmp_path / "motor.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return sg.load_spec(path)

    return load_content


SAVED = {
    **{
        each: CLEAN.encode(each) for each in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no-break spaces": CLEAN.replace(" =", "\xa0="),
    "greek": GREEK,
    "greek in utf-16": GREEK.encode("utf-16"),
    "quoted greek key": CLEAN.replace("lambda =", '"λ" ='),
    "python spelling": CLEAN.replace("lambda =", "lambda_ ="),
    "default as a formula": CLEAN.replace("0.1", '"1/10"'),
    "format": "format = 1\n" + CLEAN,
    "empty data": CLEAN + "[data]\n",
}


@pytest.mark.parametrize("form", SAVED)
def test_every_form_reads_like_the_clean_one(load, form):
    spec = load(SAVED[form])
    assert (spec.name, spec.description) == ("motor", "Schäden")
    assert spec.defaults == {"lambda_": 5, "alpha": 2, "mean_claim": 0.1}
    assert [symbol.name for symbol in spec.model.parameters] == ["lambda", "alpha", "mean_claim"]


def test_greek_names_in_the_greek_code_page(load):
    spec = load(GREEK.replace("Schäden", "Ζημίες").encode("cp1253"))
    assert (spec.description, list(spec.defaults)) == ("Ζημίες", ["lambda_", "alpha", "mean_claim"])


def test_a_western_description_is_not_taken_for_greek(load):
    text = "A frequência é anual"
    for written in (f'"{text}"  # é isso', f'"""\n{text}"""'):
        assert load(CLEAN.replace('"Schäden"', written).encode("cp1252")).description == text


def test_an_unknown_code_page_harms_only_the_description(load):
    with pytest.warns(UserWarning, match="Save the spec as UTF-8"):
        spec = load(CLEAN.replace("Schäden", "Убытки и претензии").encode("cp1251"))
    assert spec.defaults["lambda_"] == 5


def test_definitions_come_in_any_order_and_each_mention_is_a_copy(load):
    spec = load('model = "X + X"\n[define]\nX = "Poisson(rate)"\nrate = "2*half"\nhalf = 1.5\n')
    assert sg.build(spec).distribution().var() == pytest.approx(6)


def test_a_long_list_of_numbers(load):
    spec = load(f'model = "Empirical(values)"\n[define]\nvalues = {list(range(1, 2001))}\n')
    assert sg.build(spec).distribution().mean() == pytest.approx(1000.5)


DOUBLING = "".join(f'x{index + 1} = "[x{index}, x{index}]"\n' for index in range(60))
CHAIN = "".join(f'x{index} = "x{index + 1}"\n' for index in range(500))


@pytest.mark.parametrize(
    ("content", "line", "cause"),
    [
        (CLEAN.replace("severity", "severty"), 3, "Did you mean 'severity'?"),
        (CLEAN.replace("[parameters]", "[paramters]"), 5, "Did you mean 'parameters'?"),
        (CLEAN.replace("Gamma", "Gama"), 3, "Did you mean 'Gamma'?"),
        (CLEAN.replace("shape=", "shap="), 3, "Did you mean 'shape'?"),
        (CLEAN.replace("shape=alpha, scale=theta", "2, 500"), 3, "Gamma(shape=2, rate=500)"),
        (CLEAN.replace("lambda =", "lamda ="), 6, "Did you mean 'lambda'?"),
        (CLEAN.replace("Poisson(lambda)", "Exponential(scale=lambda)"), 2, "count"),
        (CLEAN.replace("alpha = 2", "alpha = -2"), 7, "alpha = -2: Gamma's shape"),
        (GREEK.replace("α = 2", "α = -2"), 7, "must be positive"),
        (CLEAN.replace("0.1", "0,1"), 8, "decimals take a point"),
        (CLEAN.replace("0.1", "nan"), 8, "Expected a number"),
        (CLEAN.replace("0.1", "true"), 8, "Expected a number"),
        (CLEAN.replace("0.1", "[1, 2]"), 8, "must be one number"),
        (CLEAN.replace("0.1", '"2*alpha"'), 8, "Formulas go in [define]"),
        (CLEAN.replace("/alpha", "/ /alpha"), 11, "Cannot read"),
        (CLEAN.replace('"Poisson(lambda)"', "“Poisson(lambda)”"), 2, "straight quotes"),
        (CLEAN.replace("alpha = 2", "lambda = 2"), 7, "Give each key and each [table] once"),
        (CLEAN.replace("alpha = 2", "λ = 2"), 6, "'lambda' is given twice"),
        (CLEAN + "alpha = 3\n", 12, "it is in [parameters] already"),
        (CLEAN + "pi = 3\n", 12, "built in"),
        (POISSON + CLEAN, 1, "either 'model', or both"),
        ('\nfrequency = "Poisson(1)"', 2, "This one has frequency"),
        ("", 1, "none of them"),
        ("model = 5", 1, "must be text"),
        ('model = "2*a"', 1, "Expected a distribution"),
        (POISSON + "a = 5", 2, "Defaults go under [parameters]"),
        (POISSON + "parameters = 5", 2, "must be a table"),
        (POISSON + "parameters.a = -1", 2, "at least 0"),
        (POISSON + "novelty = 1\nformat = 2", 3, "newer spa-gen"),
        ('description = """\nmodel = x\n"""\nmodel = "Poison(1)"', 4, "Did you mean 'Poisson'?"),
        (POISSON + '[define]\na = "b"\nb = "c + 1"\nc = "a"', 3, "cycle: a -> b -> c -> a"),
        (POISSON + '[define]\na = "2*a"', 3, "cycle: a -> a"),
        (POISSON + '[define]\na = "9**9**9"', 3, "out of range"),
        (POISSON + "[define]\n" + DOUBLING, 5, "nested at most 2 deep"),
        (POISSON + "[define]\n" + CHAIN, 44, "nested at most"),
    ],
    ids=lambda value: str(value)[-24:],
)
def test_errors_name_the_file_the_line_and_the_cause(load, content, line, cause):
    with pytest.raises(sg.SpecError, match=rf"motor\.toml, line {line}: .*{re.escape(cause)}"):
        load(content)


@pytest.mark.parametrize("depth", [300, 10_000])
def test_deep_nesting_is_refused(load, depth):
    with pytest.raises(sg.SpecError, match="nested"):
        load(f"{POISSON}[define]\na = {'[' * depth}{']' * depth}")


def test_files_that_are_no_spec(load, tmp_path):
    for path in (tmp_path, tmp_path / "absent.toml"):
        with pytest.raises(sg.SpecError, match=re.escape(str(path))):
            sg.load_spec(path)
    with pytest.raises(sg.SpecError, match="motor.toml"):
        load(bytes(range(128)))


def test_a_spec_is_never_executed(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(sg.SpecError):
        load(f"{POISSON}[parameters]\na = \"open('ran', 'w')\"")
    assert not Path("ran").exists()


@pytest.mark.parametrize(
    ("model", "notes"),
    [
        ("Layer(X, limit=9) - Layer(X, deductible=2, limit=3)", 1),
        ("X - Layer(X, deductible=2)", 1),
        ("Layer(X, deductible=2)", 0),
        ("X + X", 0),
    ],
)
def test_one_name_twice_under_layers_gets_a_note(tmp_path, recwarn, model, notes):
    path = tmp_path / "net.toml"
    path.write_text(f'model = "{model}"\n[define]\nX = "Y + 1"\nY = "Gamma(shape=2, scale=1)"\n')
    sg.load_spec(path)
    assert len(recwarn) == notes
    assert all(re.search("'X'.*independent.*Net or Ceded", str(each.message)) for each in recwarn)
