"""The page's tables of why the answer is what it is: what holds it back, and which variables matter."""

import contextlib
from collections.abc import Sequence

from skerry.algorithms.studies import is_study
from skerry.analysis.explain.limits import MOST_LIMITS, ActiveLimit, caveat, gain_text
from skerry.analysis.explain.observations import Observations
from skerry.analysis.explain.quantities import Quantity
from skerry.analysis.explain.sensitivity import GOOD_QUALITY, BoxModel
from skerry.analysis.report.markup import Markup, aside, join, note, table, tag
from skerry.errors import InputError
from skerry.runs.answer import Answer
from skerry.runs.wording import brief

_MOST_MODELS, _MOST_VARIABLES = 6, 20
_MOST_MODELLED = 100  # variables; a model of more takes long, and is seldom good


def limits_table(answer: Answer, limits: Sequence[ActiveLimit]) -> Markup:
    most = max((limit.gain or 0 for limit in limits), default=0)

    def gain(limit: ActiveLimit) -> Markup:
        if not limit.gain:
            return tag("span", "not known" if limit.gain is None else "next to nothing", kind="note")
        return _bar(limit.gain / most, gain_text(answer, limit.gain))

    rows = [[join([limit.text, aside(limit.where)]), limit.kind, limit.eased, gain(limit)] for limit in limits]
    objective = answer.objective(0)
    name = brief(objective.name, 30) if answer.form.goals else "the objective"
    effect = f"would {'raise' if objective.maximized else 'lower'} {name} by about"
    notes = [
        "Each gain is for easing that limit alone, from models of the evaluations near the answer." * bool(most),
        "Where the evaluations cannot tell a gain to within a fifth, ease that limit and reuse this run."
        * any(limit.gain is None for limit in limits),
        caveat(answer, limits),
    ]
    return join([table(["limit reached", "", "eased", effect], rows, MOST_LIMITS), note(*notes)])


def shares_table(seen: Observations, wanted: Sequence[Quantity]) -> Markup:
    """Empty if there is nothing to compare, or no model."""
    if not 1 < seen.cube.dimension <= _MOST_MODELLED:
        return Markup()
    models = {}
    for quantity in {quantity.name: quantity for quantity in wanted[:_MOST_MODELS]}.values():
        with contextlib.suppress(InputError):  # too few evaluations
            if (model := BoxModel(seen, quantity)).varies:
                models[brief(quantity.name, 30)] = model
    shares = {name: model.shares() for name, model in models.items() if model.quality >= GOOD_QUALITY}
    poor = ", ".join(f"{name} ({_quality(model)})" for name, model in models.items() if name not in shares)
    cure = 'A study with algorithm = "sobol" covers the bounds more evenly than a search does.'
    if is_study(seen.answer.result.algorithm):
        cure = "More points may help, unless the output is mostly noise."
    lacking = f"No shares for {poor}: the model's quality is below {GOOD_QUALITY}. {cure}" * bool(poor)
    if not shares:
        return note(lacking)
    names = sorted(seen.names, key=lambda name: -max(own[name] for own in shares.values()))[:_MOST_VARIABLES]
    titles = [join([tag("b", name), tag("small", f"model quality {_quality(models[name])}")]) for name in shares]
    rows = [[brief(name), *(_bar(own[name], f"{own[name]:.0%}") for own in shares.values())] for name in names]
    meaning = (
        "Each variable's share of an output's variance within the bounds, alone and with others, so a column may add "
        "up to more than 100%. The quality is the model's cross-validated R\u00b2, where 1 is perfect."
    )
    listed = table(["variable", *titles], rows, _MOST_VARIABLES, len(seen.names))
    return tag("div", listed, note(meaning), note(lacking), kind="shares")


def _quality(model: BoxModel) -> str:
    """Rounded down, so that it never reads as enough when it is not."""
    return f"{int(100 * model.quality) / 100:.2f}"


def _bar(share: float, text: str) -> Markup:
    return tag("div", tag("i", style=f"width:{100 * share:.0f}%"), tag("span", text), kind="bar")
