"""A user's options: three names that every solver takes, and a named solver's own."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

from lossdsl.errors import Error, did_you_mean, suggest
from lossdsl.solvers.solution import Request

# name: its kind of number, its range, and how to say that
COMMON: dict[str, tuple[type, float, float, str]] = {
    "tolerance": (Real, 1e-14, 0.1, "a number from 1e-14 to 0.1, such as 1e-8"),
    "gap": (Real, 0, 1, "a share from 0 to 1, such as 0.001 for 0.1%"),
    "iterations": (Integral, 1, 2**31 - 1, "a whole number from 1 to two billion"),
}
_WITH_NO_OWN = {
    "auto": "To pass on a solver's own option, name that solver.",
    "native": "It has no others.",
}


def request_for(
    solver: str, time_limit: float | None, options: Mapping[str, Any] | None, log: bool, prove: bool = False
) -> Request:
    """A solver's own options are checked by that solver, when it is called."""
    if options is not None and not isinstance(options, Mapping):
        raise Error(f'`options` cannot be a {type(options).__name__}\nGive a dict, such as {{"gap": 0.001}}.')
    if log not in (True, False):
        raise Error(f"`log` cannot be {log!r}\nGive True or False. The log goes to standard output.")
    if prove not in (True, False):
        raise Error(f"`prove` cannot be {prove!r}\nGive True or False, and the seconds as `time_limit`.")
    common, own = {}, {}
    for name, value in (options or {}).items():
        if name in COMMON:
            common[name] = _common_value(name, value)
        elif solver in _WITH_NO_OWN or not isinstance(name, str):
            fix = f"{suggest(str(name), COMMON, 'options')} {_WITH_NO_OWN.get(solver, '')}"
            raise Error(f"the solver `{solver}` has no option `{name}`\n{fix.strip()}")
        elif isinstance(value, Real | str):
            own[name] = value.item() if hasattr(value, "item") else value
        else:
            raise Error(f"the option `{name}` cannot be {value!r}\nGive a number or a text.")
    return Request.within(
        time_limit, log=bool(log), prove=bool(prove), options=common, own_options={solver: own}
    )


def _common_value(name: str, value: Any) -> float:
    kind, least, most, wanted = COMMON[name]
    if isinstance(value, bool) or not (isinstance(value, kind) and least <= value <= most):  # type: ignore[operator]
        raise Error(f"the option `{name}` cannot be {value!r}\nGive {wanted}.")
    return int(value) if kind is Integral else float(value)  # type: ignore[arg-type, call-overload]


def translated(request: Request, solver: str, names: Mapping[str, list[str]]) -> dict[str, Any]:
    """All options in the solver's own words. `names` are its words for the common ones."""
    own = request.own_options.get(solver, {})
    common = {word: value for name, value in request.options.items() for word in names.get(name, ())}
    for word in common.keys() & own.keys():
        name = next(name for name in request.options if word in names.get(name, ()))
        raise Error(f"the options `{name}` and `{word}` set the same thing\nKeep one of them.")
    return {**common, **own}


def refusal(solver: str, name: str, value: Any, known: Any = ()) -> Error:
    """`known` are the names of its options, where the solver can list them."""
    if known and name in known:
        return Error(
            f"{solver}'s option `{name}` cannot be {value!r}\nLook up its values in {solver}'s manual."
        )
    fix = did_you_mean(name, [*COMMON, *known]) or f"Look it up in {solver}'s manual."
    cause = f"has no option `{name}`" if known else f"has no option `{name}`, or none that can be {value!r}"
    return Error(f"{solver} {cause}\n{fix}")


def parsed_value(text: str) -> int | float | bool | str:
    """From a command line, where everything is text."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)
