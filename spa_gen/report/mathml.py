"""The appendix's LaTeX as MathML, which browsers set without scripts."""

import re

from markupsafe import Markup

from spa_gen.extras import optional_library

_FOR_CONVERTER = (
    # As a superscript a prime is raised twice, and too small to count.
    (r"([KM])(_\{(?:[^{}]|\{[^{}]*\})*\})?('+)", r"{\1\\text{\3}}\2"),
    ("'", "\N{PRIME}"),
    (r"\\operatorname", r"\\mathrm"),
    (r"(?<=[\w})] )(?=\\(exp|log|sin|cos)\b)", r"\\, "),
)


def mathml(latex: str, display: bool = False) -> Markup:
    """The LaTeX must be the appendix's own. A user's text never goes through here."""
    convert = optional_library("latex2mathml.converter", "A report", "plot").convert
    for pattern, replacement in _FOR_CONVERTER:
        latex = re.sub(pattern, replacement, latex)
    opening = '<math displaystyle="true">' if display else "<math>"
    return Markup(re.sub(r"<math[^>]*>", opening, convert(latex))) if latex else Markup()


def sentence_html(sentence: str) -> Markup:
    pieces = enumerate(sentence.split("$"))
    return Markup().join(mathml(piece) if index % 2 else piece for index, piece in pieces)
