"""The words of a command line, as models, networks and options. Imports wait, so that `--help` is quick."""

import shlex
from typing import TYPE_CHECKING, Any

import lossdsl
from lossdsl.errors import Error

if TYPE_CHECKING:
    from lossdsl import Model


def network_of(
    name: str | None,
    costs: list[str] | None,
    periods: str | None,
    storage: str | None,
    without: list[str] | None,
    model: "Model | None" = None,
) -> Any:
    """The name itself, unless the network is changed. With no name, it is the network in the model's file."""
    if not costs and not without and periods is None and storage is None:
        return name
    source = model._network(None, required=True) if model and name is None else name
    network = lossdsl.load_network(source or "", costs=costs or None)
    # The stores come first, since a period may change them.
    network = network if storage is None else network.with_storage(storage)
    network = network if periods is None else network.with_periods(periods)
    if not without:
        return network
    from lossdsl.network.typed import without_lines

    return without_lines(network, without)


def pairs_of(flag: str, texts: list[str] | None, example: str) -> dict[str, str]:
    values: dict[str, str] = {}
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals or name.strip() in values:
            cause = "sets a name twice" if equals else "has no value"
            raise Error(
                f"`{flag} {text}` {cause}\nWrite `{flag} NAME=VALUE` once for each name, as in `{flag} {example}`."
            )
        values[name.strip()] = value
    return values


def solver_options(texts: list[str] | None) -> dict[str, Any]:
    from lossdsl.solvers.options import parsed_value

    return {
        name: parsed_value(text.strip()) for name, text in pairs_of("--option", texts, "gap=0.001").items()
    }


def model_of(name: str, changes: list[str] | None, following: str | None = None) -> "Model":
    return models_of([name], changes, following)[0]


def _load_model(name: str, following: str | None) -> "Model":
    """A network in the place of a model is refused, with a command that has the two in their order."""
    from lossdsl.formats.loading import is_only_a_network

    try:
        return lossdsl.load_model(name)
    except Error:
        if not is_only_a_network(name):
            raise
    model = following if following and not is_only_a_network(following) else "quadratic"
    raise Error(
        f"`{name}` is a network, not a model\n"
        f"Name the model first and the network last, as in `lossdsl solve {shlex.join([model, name])}`."
    )


def models_of(names: list[str], changes: list[str] | None, following: str | None = None) -> list["Model"]:
    """Each change goes to every model that has its name. One that fits no model is an error."""
    values = pairs_of("--set", changes, "loss=none")
    models = [_load_model(name, following) for name in names]
    taken = [{name for name in values if name in model._specification.changeable} for model in models]
    taken[0] |= values.keys() - set().union(*taken)
    return [
        model.replace(**{name: values[name] for name in values if name in own}) if own else model
        for model, own in zip(models, taken, strict=True)
    ]
