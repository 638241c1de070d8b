"""A model block, with its ancestors and the caller's changes, as one checked specification."""

from collections.abc import Container, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import count

from lossdsl.errors import enumerate_some, suggest
from lossdsl.language import syntax
from lossdsl.language.expansion import Expander
from lossdsl.language.functions import CONSTANTS
from lossdsl.language.names import (
    DISPATCH_QUANTITIES,
    NETWORK_NAMES,
    PERIOD_NAMES,
    RESERVED_FUNCTIONS,
    STORE_QUANTITIES,
    attributes_in,
    check_algebra,
    names_in,
    refuse_hiding,
    walk,
)
from lossdsl.language.options import OPTIONS, OptionReader, Options
from lossdsl.language.physics import KINDS, LINE_QUANTITIES, Physics
from lossdsl.language.resolver import Resolver
from lossdsl.language.scope import Scope, defined_twice
from lossdsl.language.syntax import ModelBlock, Name, Node

SETTINGS = (*KINDS, *OPTIONS)
_YIELDING_SETTINGS = {"security", "simultaneous_charging"}  # to a model's own data of that name
_MAX_CHAIN = 100
# What other tools and textbooks call the shipped models.
_OTHER_NAMES = {
    **dict.fromkeys(("dc", "dcopf", "rundcopf", "rundcopp", "dcp", "lopf", "sced"), "lossless"),
    **dict.fromkeys(("ac", "opf", "runopf", "runopp", "acp"), "acopf"),
}


@dataclass(eq=False)
class Specification:
    block: ModelBlock
    scope: Scope
    changes: Mapping[str, Node]
    settings: dict[str, Node] = field(default_factory=dict)
    lets: dict[str, syntax.Let] = field(default_factory=dict)
    functions: dict[str, syntax.Function] = field(default_factory=dict)
    declarations: dict[str, syntax.Declaration] = field(default_factory=dict)
    objective: syntax.Objective | None = None  # of one period
    across_objective: syntax.Objective | None = None
    injections: list[syntax.Injection] = field(default_factory=list)
    physics: Physics | None = None
    options: Options["Specification"] = field(default_factory=Options)
    # The declarations that ramps, storage and commitment have added, each with the name that it has here.
    built_in: dict[str, str] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.block.name

    @property
    def data(self) -> dict[str, syntax.Declaration]:
        """The parameters and sets."""
        return {
            name: declared
            for name, declared in self.declarations.items()
            if declared.kind in ("parameter", "set")
        }

    def names(self, kind: str) -> list[str]:
        """The declarations of one kind that the formulas of a line can see."""
        return [name for name, own in self.declarations.items() if own.kind == kind and not own.is_across]

    @property
    def changeable(self) -> list[str]:
        """What `--set` may name."""
        own = (name for name in self.data if name not in self.built_in.values())
        return [*(SETTINGS if self.physics else ()), *own]

    @property
    def statements(self) -> list[Node]:
        objectives = filter(None, [self.objective, self.across_objective])
        return [*self.declarations.values(), *self.injections, *objectives]

    @property
    def maximizes(self) -> bool:
        objective = self.across_objective or self.objective
        return bool(objective and objective.maximize)

    @property
    def has_across(self) -> bool:
        return any(getattr(statement, "is_across", False) for statement in self.statements)

    def uses(self, built_in: Container[str]) -> bool:
        """Whether a formula uses one of these names, which the model does not declare."""
        names = (name for statement in self.statements for name in names_in(statement))
        return any(name in built_in and name not in self.declarations for name in names)

    @property
    def needs_network(self) -> bool:
        return self.physics is not None or self.has_across or self.uses(NETWORK_NAMES)

    @property
    def attributes(self) -> set[str]:
        """The columns of a network that the algebra names."""
        names = {name for statement in self.statements for name in attributes_in(statement)}
        return names | {"must_run"} if self.options.minimum_output == "commit" else names

    def require_values(self) -> None:
        for name, declaration in self.declarations.items():
            if declaration.kind == "parameter" and declaration.value is None:
                raise declaration.target.span.error(
                    f"the parameter `{name}` has no value",
                    f"Give it one here with `=`, with `--set {name}=...`, or with `model.replace({name}=...)`.",
                )


def specify(
    block: ModelBlock,
    scope: Scope,
    changes: Mapping[str, Node] | None = None,
    users: tuple[ModelBlock, ...] = (),
) -> Specification:
    """`users` are the models that wait for this one's solution."""
    model = Specification(block, scope, changes or {})
    model.functions = {
        own.name: own for own in scope.definitions.values() if isinstance(own, syntax.Function)
    }
    for ancestor in reversed(_ancestry(block, scope)):
        _inherit(model, ancestor)
    _name_constraints(model)
    for name, value in model.changes.items():
        if name in model.data:
            model.declarations[name] = replace(model.declarations[name], value=value)
        else:
            model.settings[name] = value
    if model.functions:
        _expand_functions(model)

    dispatch = _is_dispatch(model)
    lets = [*model.lets, *scope.names("let")]
    offered = [*PERIOD_NAMES, *STORE_QUANTITIES] if dispatch or model.needs_network else []
    if getattr(model.settings.get("minimum_output"), "name", None) == "commit":
        offered.append("on")
    check_algebra(
        model.declarations,
        model.statements[len(model.declarations) :],
        lets,
        dispatch,
        offered,
        model.functions,
    )
    if dispatch:
        resolver = Resolver(
            scope, model.settings, model.lets, model.names("parameter"), model.names("variable")
        )
        resolver.hidden = model.declarations
        model.physics = resolver.physics()
        reader = OptionReader(resolver, partial(_source, model, (*users, block)))
        model.options = reader.read(model.physics, block.target)
        if model.options.security and model.options.security.outages:
            outages = [model.options.security.outages]
            check_algebra(model.declarations, outages, lets, dispatch, offered, model.functions)
    return model


def suggest_model(word: str, known: list[str]) -> str:
    return suggest(_OTHER_NAMES.get(word.lower().replace("_", "").replace("-", ""), word), known, "models")


def check_line_names(scope: Scope) -> None:
    """No `let` and no argument of a primitive may take the name of a line's quantity."""
    for definition in scope.definitions.values():
        if isinstance(definition, syntax.Let):
            _refuse_line_name(definition.target)
        elif isinstance(definition, syntax.Primitive):
            for name in (definition.target, *definition.arguments):
                _refuse_line_name(name)


def _refuse_line_name(name: Name) -> None:
    refuse_hiding(name, [*LINE_QUANTITIES, *CONSTANTS, "flow", "loss"])


def _ancestry(block: ModelBlock, scope: Scope) -> list[ModelBlock]:
    chain = [block]
    while parent := chain[-1].parent:
        home = scope.of(parent)
        # `model fnd extends fnd` builds on the shipped model of that name.
        if parent.name == chain[-1].name and home.parent and home.parent.find("model", parent.name):
            home = home.parent
        found = home.find("model", parent.name)
        if not isinstance(found, ModelBlock):
            others = [name for name in home.names("model") if name != chain[-1].name]
            raise parent.span.error(f"unknown model `{parent.name}`", suggest_model(parent.name, others))
        if found in chain:
            raise parent.span.error(f"`{found.name}` extends itself", "Remove one `extends` of the cycle.")
        if len(chain) > _MAX_CHAIN:
            raise parent.span.error(f"more than {_MAX_CHAIN} models extend each other", "Shorten the chain.")
        chain.append(found)
    return chain


def _inherit(model: Specification, block: ModelBlock) -> None:
    seen: dict[str, Node] = {}

    def once(what: str, place: Node) -> None:
        if seen.setdefault(what, place) is not place:
            raise defined_twice(what.removeprefix("setting "), place, seen[what])

    for statement in block.statements:
        match statement:
            case syntax.Binding(target=target):
                if target.name not in SETTINGS:
                    raise _unknown_setting(target, model)
                once(f"setting {target.name}", target)
                model.settings[target.name] = statement.value
            case syntax.Let():
                once(statement.name, statement.target)
                _refuse_line_name(statement.target)
                model.declarations.pop(statement.name, None)
                model.lets[statement.name] = statement
            case syntax.Function():
                once(statement.name, statement.target)
                model.functions[statement.name] = statement
            case syntax.Declaration(name=""):
                model.declarations[f"#{id(statement)}"] = statement
            case syntax.Declaration():
                once(statement.name, statement.target)
                if statement.kind in ("parameter", "set"):
                    refuse_hiding(statement.target, set(SETTINGS) - _YIELDING_SETTINGS)
                model.lets.pop(statement.name, None)
                model.declarations[statement.name] = statement
            case syntax.Objective(is_across=True):
                once("the objective across periods", statement)
                model.across_objective = statement
            case syntax.Objective():
                once("the objective", statement)
                model.objective = statement
            case syntax.Injection():
                model.injections.append(statement)


def _name_constraints(model: Specification) -> None:
    """Those with no name are numbered, so that results and messages can speak of them."""
    free = (name for number in count(1) if (name := f"constraint_{number}") not in model.declarations)
    named = (
        own if own.name else replace(own, target=replace(own.target, name=next(free)))
        for own in model.declarations.values()
    )
    model.declarations = {own.name: own for own in named}


def _expand_functions(model: Specification) -> None:
    expander = Expander(model.functions)
    for function in model.functions.values():
        refuse_hiding(function.target, [*RESERVED_FUNCTIONS, *DISPATCH_QUANTITIES])
    formulas = [*model.settings.values(), *model.lets.values()]
    for node in (node for formula in formulas for node in walk(formula)):
        called = expander.function_of(node)
        if called and not any(model.scope.find(kind, called.name) for kind in KINDS):
            raise node.span.error(
                f"`{called.name}` is a function of the algebra, which a setting cannot use",
                f"Define a primitive, such as `loss {called.name}(a) = ...`, or a parameter for each line.",
            )
    model.declarations = {name: expander.expanded(own) for name, own in model.declarations.items()}
    model.injections = list(map(expander.expanded, model.injections))
    model.objective, model.across_objective = map(
        expander.expanded, (model.objective, model.across_objective)
    )


def _unknown_setting(target: Name, model: Specification) -> Exception:
    fix = suggest(target.name, SETTINGS, "settings")
    if target.name in model.declarations:
        fix = f"To give a parameter its value, write `parameter {target.name} = ...`."
    elif not fix.startswith("Did"):
        fix += f" `parameter {target.name} = ...` declares a name for your own formulas, and changes no data."
    return target.span.error(f"unknown setting `{target.name}`", fix)


def _is_dispatch(model: Specification) -> bool:
    missing = [kind for kind in KINDS if kind not in model.settings]
    if not missing:
        return True
    place = model.block.target.span
    if len(missing) < len(KINDS):
        example = {"flow": "dc", "loss": "none", "allocation": "half", "limit": "midline"}
        raise place.error(
            f"the model `{model.name}` sets no {enumerate_some(missing).replace(' and ', ' or ')}",
            f"Add {enumerate_some(f'`{kind} = {example[kind]}`' for kind in missing)}, "
            "or extend a model such as `fnd`.",
        )
    if misplaced := [*model.settings.values(), *model.injections]:
        raise misplaced[0].span.error(
            f"this needs a dispatch model, and `{model.name}` has no flow",
            "Remove it, or extend a model such as `quadratic`.",
        )
    if not any(declaration.kind == "variable" for declaration in model.declarations.values()):
        raise place.error(
            f"the model `{model.name}` has nothing to solve",
            "Give it a flow, a loss, an allocation and a limit, or declare a variable.",
        )
    return False


def _source(
    model: Specification, users: tuple[ModelBlock, ...], name: Name, needed: str
) -> Specification | None:
    """The model whose solution gives the voltages `V` or the angles `theta`."""
    block = model.scope.of(name).find("model", name.name)
    if not isinstance(block, ModelBlock):
        return None
    if block in users or len(users) > _MAX_CHAIN:
        # `--set base=fnd` on `fnd` means the model as it is written.
        if not any(name in walk(change) for change in model.changes.values()):
            raise name.span.error(f"`{block.name}` needs its own solution", "Name another model.")
        users = ()
    source = specify(block, model.scope, users=users)
    if needed not in source.declarations and (needed == "V" or source.physics is None):
        raise name.span.error(
            f"the model `{block.name}` gives no {'voltages' if needed == 'V' else 'angles'}",
            f"Name one that declares `{needed}[b in buses]`, such as `acopf`.",
        )
    return source
