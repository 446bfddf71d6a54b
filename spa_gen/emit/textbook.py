"""The lines of the appendix that hold for every model. `<s>` and the like stand for letters."""

import re
from collections.abc import Mapping

from spa_gen.emit.notation import Fixed, as_text

_TAIL = Fixed(
    "1 - Phi(<w>) + phi(<w>)*(1/<u> - 1/<w>)",
    r"1 - \Phi(<w>) + \varphi(<w>) \left(\frac{1}{<u>} - \frac{1}{<w>}\right)",
)

EQUATIONS = (Fixed("K'(<s>_hat) = <x>", r"K'(\hat{<s>}) &= <x>"),)
_W_AND_U = (
    Fixed(
        "<w> = sign(<s>_hat)*sqrt(2*(<s>_hat*<x> - K(<s>_hat)))",
        r"<w> &= \operatorname{sgn}(\hat{<s>}) \sqrt{2 \left(\hat{<s>} <x> - K(\hat{<s>})\right)}",
    ),
    Fixed("<u> = <s>_hat*sqrt(K''(<s>_hat))", r"<u> &= \hat{<s>} \sqrt{K''(\hat{<s>})}"),
)
_HEIGHT = Fixed(
    "exp(K(<s>_hat) - <s>_hat*<x>)/sqrt(2*pi*K''(<s>_hat))",
    r"\frac{\exp\left(K(\hat{<s>}) - \hat{<s>} <x>\right)}{\sqrt{2 \pi K''(\hat{<s>})}}",
)
UPPER_TAIL = Fixed(f"P(S > <x>) ~ {_TAIL.text}", rf"P(S > <x>) &\approx {_TAIL.latex}")
APPROXIMATIONS = (
    *_W_AND_U,
    Fixed(f"density f(<x>) ~ {_HEIGHT.text}", rf"f(<x>) &\approx {_HEIGHT.latex}"),
    UPPER_TAIL,
)
LATTICE_MASS = Fixed(f"P(S = <x>) ~ {_HEIGHT.text}", rf"P(S = <x>) &\approx {_HEIGHT.latex}")
LATTICE_TAIL = (
    Fixed("K'(<s>_hat) = <x> + 1/2", r"K'(\hat{<s>}) &= <x> + \frac{1}{2}"),
    Fixed(
        "<w> = sign(<s>_hat)*sqrt(2*(<s>_hat*(<x> + 1/2) - K(<s>_hat)))",
        r"<w> &= \operatorname{sgn}(\hat{<s>})"
        r" \sqrt{2 \left(\hat{<s>} (<x> + 1/2) - K(\hat{<s>})\right)}",
    ),
    Fixed(
        "<u> = 2*sinh(<s>_hat/2)*sqrt(K''(<s>_hat))",
        r"<u> &= 2 \sinh(\hat{<s>}/2) \sqrt{K''(\hat{<s>})}",
    ),
    UPPER_TAIL,
)

GRADIENT_AND_HESSIAN = Fixed(
    "grad K = [K_<t>, K_<s>],  K'' = [[K_<t><t>, K_<t><s>], [K_<t><s>, K_<s><s>]]",
    r"\nabla K &= \begin{pmatrix} K_{<t>} \\ K_{<s>} \end{pmatrix}, \qquad K'' = "
    r"\begin{pmatrix} K_{<t><t>} & K_{<t><s>} \\ K_{<t><s>} & K_{<s><s>} \end{pmatrix}",
)
_AT = Fixed("(<t>_hat, <s>_hat)", r"(\hat{<t>}, \hat{<s>})")
_GIVEN = Fixed("(<t>0_hat, 0)", r"(\hat{<t>}_{0}, 0)")
PAIR_EQUATIONS = (
    Fixed(f"K_<t>{_AT.text} = <x>", f"K_{{<t>}}{_AT.latex} &= <x>"),
    Fixed(f"K_<s>{_AT.text} = <y>", f"K_{{<s>}}{_AT.latex} &= <y>"),
    Fixed(
        f"K_<t>{_GIVEN.text} = <x>  (for X alone)",
        rf"K_{{<t>}}{_GIVEN.latex} &= <x> \qquad \text{{(for the first part alone)}}",
    ),
)
PAIR_APPROXIMATIONS = (
    Fixed(
        f"<w> = sign(<s>_hat)*sqrt(2*(K{_GIVEN.text} - <t>0_hat*<x>"
        f" - K{_AT.text} + <t>_hat*<x> + <s>_hat*<y>))",
        rf"<w> &= \operatorname{{sgn}}(\hat{{<s>}}) \sqrt{{2 \left(K{_GIVEN.latex}"
        rf" - \hat{{<t>}}_{{0}} <x> - K{_AT.latex} + \hat{{<t>}} <x> + \hat{{<s>}} <y>\right)}}",
    ),
    Fixed(
        f"<u> = <s>_hat*sqrt(det K''{_AT.text}/K_<t><t>{_GIVEN.text})",
        rf"<u> &= \hat{{<s>}} \sqrt{{\det K''{_AT.latex} / K_{{<t><t>}}{_GIVEN.latex}}}",
    ),
    Fixed(
        f"density f(<x>, <y>) ~ exp(K{_AT.text} - <t>_hat*<x> - <s>_hat*<y>)"
        f"/(2*pi*sqrt(det K''{_AT.text}))",
        rf"f(<x>, <y>) &\approx \frac{{\exp\left(K{_AT.latex} - \hat{{<t>}} <x>"
        rf" - \hat{{<s>}} <y>\right)}}{{2 \pi \sqrt{{\det K''{_AT.latex}}}}}",
    ),
    Fixed(
        f"P(Y > <y> | X = <x>) ~ {_TAIL.text}", rf"P(Y > <y> \mid X = <x>) &\approx {_TAIL.latex}"
    ),
)


def lettered(line: Fixed, letters: Mapping[str, str]) -> Fixed:
    """The line with these letters, which are in LaTeX."""
    return Fixed(
        re.sub(r"<(\w)>", lambda key: as_text(letters[key[1]]), line.text),
        re.sub(r"<(\w)>", lambda key: letters[key[1]], line.latex),
    )
