"""What mypy makes of a user's program, with SpaGen installed from its wheel."""

import os
import re
import subprocess
import sys

import spa_gen as sg

RIGHT = """\
import spa_gen as sg
import counts
import pairs

model = sg.Compound(sg.Poisson("rate"), 2 * sg.Gamma(shape=2, scale=1) + 1)
built, imported = sg.build(model).distribution(rate=[1, 2]), counts.distribution(rate=2)
book: sg.Book = built.sum(by=["a", "b"])
capital: float = imported.tvar(0.99, method="saddlepoint", order=2) - imported.mean()
value, error = built.sf(1, full_output=True, rtol=1e-6)
shares: list[float] = book.contributions(0.99).round(2).tolist()
second: sg.Distribution = pairs.distribution().given(x=1)
rate: float = counts.fit([1, 2]).parameters["rate"]
document: str = sg.derive(model).latex()
"""
WRONG = [
    "built.pff(0.99)",
    "imported.pff(0.99)",
    "imported.ppf(0.99, metod='normal')",
    "imported.ppf(0.99, method='sadlepoint')",
    "imported.contributions(0.99)",
    "imported.sum().largest().tvr(0.99)",
    "imported.ppf(0.99).roud()",
    "pairs.distribution().ppf(0.99)",
    "counts.fit([1, 2]).paramters",
    "sg.build(model).distrbution()",
    "sg.derive(model).latx()",
    "sg.Gamma(shap=2, scale=1)",
    "sg.Poison(1)",
    "model.ppf(0.99)",
]


def test_right_calls_pass_and_misspelt_ones_fail(installed_wheel, tmp_path):
    sg.generate("Poisson(rate)", tmp_path / "counts.py")
    sg.generate("Compound(Poisson(2), Joint(Constant(1), Poisson(3)))", tmp_path / "pairs.py")
    (tmp_path / "program.py").write_text(RIGHT + "\n".join(WRONG))
    printed = subprocess.run(
        [sys.executable, "-m", "mypy", "--strict", "program.py"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(installed_wheel)},
        capture_output=True,
        text=True,
    ).stdout
    first = RIGHT.count("\n") + 1
    expected = {f"program.py:{line}" for line in range(first, first + len(WRONG))}
    assert set(re.findall(r"^(\S+): error", printed, re.M)) == expected, printed
