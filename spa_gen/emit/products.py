"""Sharing products among a worksheet's steps, so that each is multiplied or divided out once."""

from collections.abc import Callable, Iterator

from sympy import Expr, Symbol

from spa_gen.derive.worksheet import (
    Powers,
    Worksheet,
    is_product,
    powers_of,
    product_of,
    rebuilt,
    shared_powers,
    symbols_in,
)


def share_products(sheet: Worksheet, results: list[Expr]) -> None:
    """First the products that have a name, such as the gradient, and then repeated quotients."""
    for symbol, step in list(sheet.steps.items()):
        if step.name and is_product(step.value) and len(powers_of(step.value)) > 1:
            _use_everywhere(sheet, symbol)
    for divisor in dict.fromkeys(
        base for each in _products(sheet, results) for base, n in powers_of(each).items() if n < 0
    ):
        while (quotient := _repeated_quotient(sheet, results, divisor)) is not None:
            sheet.role = sheet.steps[divisor].role if divisor in sheet.steps else ""
            _use_everywhere(sheet, sheet.add(quotient))


def needed_steps(sheet: Worksheet, wanted: list[Expr]) -> list[Symbol]:
    """The steps that these values rest on, each after those that it uses."""
    found: dict[Symbol, None] = {}

    def visit(value: Expr) -> None:
        for symbol in symbols_in(value):
            if symbol in sheet.steps and symbol not in found:
                visit(sheet.steps[symbol].value)
                found[symbol] = None

    for value in wanted:
        visit(value)
    return list(found)


def _products(sheet: Worksheet, results: list[Expr]) -> Iterator[Expr]:
    def within(node: Expr) -> Iterator[Expr]:
        if is_product(node):
            yield node
        else:
            for argument in node.args:
                yield from within(argument)

    for symbol in needed_steps(sheet, results):
        yield from within(sheet.steps[symbol].value)


def _repeated_quotient(sheet: Worksheet, results: list[Expr], divisor: Expr) -> Expr | None:
    """The factors of the most common quotient by this divisor, if it is needed twice."""
    quotients = [p for p in map(powers_of, _products(sheet, results)) if p.get(divisor, 0) < 0]
    by_dividend: dict[Expr, list[Powers]] = {}
    for quotient in quotients:
        for base, exponent in quotient.items():
            if exponent >= -quotient[divisor]:  # Else a division would remain.
                by_dividend.setdefault(base, []).append(quotient)
    most = max(by_dividend.values(), key=len, default=[])
    return product_of(shared_powers(most)) if len(most) > 1 else None


def _use_everywhere(sheet: Worksheet, symbol: Symbol) -> None:
    value = sheet.steps[symbol].value
    number, powers = value.as_coeff_Mul()[0], powers_of(value)

    def shortened(product: Expr) -> Expr:
        own = powers_of(product)
        times = min(int(own.get(base, 0) / exponent) for base, exponent in powers.items())
        if times < 1:
            return product
        # A fraction that was not there before would cost more than it saves.
        left = product.as_coeff_Mul()[0] / number**times
        return product / value**times * symbol**times if number == 1 or left.is_Integer else product

    for other, step in sheet.steps.items():
        if other != symbol:
            step.value = _with_products(step.value, shortened)


def _with_products(node: Expr, change: Callable[[Expr], Expr]) -> Expr:
    if is_product(node):
        return change(node)
    arguments = tuple(_with_products(argument, change) for argument in node.args)
    return node if arguments == node.args else rebuilt(node, arguments)
