"""The limits on the size of a model: on one set, and on all of it."""

from collections.abc import Callable
from contextlib import suppress

from lossdsl.errors import Error
from lossdsl.language import syntax
from lossdsl.language.names import names_in, walk
from lossdsl.language.specification import Specification
from lossdsl.language.syntax import Name, Node

MAX_ENTRIES = 10_000_000
MAX_TOTAL_ENTRIES = 30_000_000
# Once a set is this large, sizing up the whole model costs next to nothing beside it.
_LARGE = 100_000
# A member that a filter only looks at counts as this much of an entry.
_FILTERED = 0.1


class TooLarge(Error):
    pass


class Budget:
    """Counts the entries of declarations and the terms of sums, as they are made."""

    def __init__(self, look_ahead: Callable[[], None] | None = None) -> None:
        self._look_ahead, self._spent = look_ahead, 0.0

    def check(self, place: Node, count: float) -> None:
        """To be called before this many entries are made."""
        if count > MAX_ENTRIES:
            raise _too_large(
                place,
                f"this has {count:,.0f} entries, and the limit is {MAX_ENTRIES:,}"
                if count < 1e15
                else f"this has far more entries than the limit of {MAX_ENTRIES:,}",
                "Use smaller sets, or pair them by an equality, as in `if l.from_bus == b`.",
            )
        if count > _LARGE and self._look_ahead:
            look_ahead, self._look_ahead = self._look_ahead, None
            try:
                look_ahead()
            except TooLarge:
                self._look_ahead = look_ahead  # A loop that fails is tried another way, and must fail again.
                raise

    def spend(self, place: Node, count: float) -> None:
        self._spent += count
        if self._spent > MAX_TOTAL_ENTRIES:
            raise _too_large(
                place,
                f"with this, the model has over {MAX_TOTAL_ENTRIES:,} entries in all, which is the limit",
                "Use smaller sets, or fewer declarations and sums over them.",
            )


def forecast(model: Specification, known_size: Callable[[Node], float | None]) -> None:
    """Refuses a model that is sure to outgrow a limit, without making any of its entries.

    `known_size` gives the size of a range or of a network's set. What has no known size counts as one entry.
    """
    budget = Budget()

    def size_of(members: Node) -> float:
        match members:
            case Name(name=name) if name in model.data and model.data[name].domain is None:
                value = model.data[name].value
                return size_of(value) if value else 1
            case syntax.List():
                return len(members.items)
            case syntax.Given(value=list() | tuple() | range() as given):
                return len(given)
            case syntax.Comprehension(clauses=clauses) if not any(clause.condition for clause in clauses):
                count = 1.0
                for clause in clauses:
                    count = entries_in(clause, count)
                return count
        with suppress(Error):  # It is reported where the set is used.
            return known_size(members) or 1
        return 1

    def entries_in(clause: syntax.Clause, count: float) -> float:
        tests = conjuncts(clause.condition)
        if any(_may_join(test) for test in tests):
            return 1
        for binder in clause.binders:
            names = {name.name for name in binder.names}
            is_filtered = any(names & names_in(test) for test in tests)
            # A test that needs both indices of the pairs is applied only after they are made.
            size = size_of(binder.members)
            if not is_filtered or all(_needs_all(test, clause) for test in tests):
                count *= size
            budget.check(binder, count)
        return 1 if tests else count

    def visit(node: Node, count: float, indices: set[str]) -> None:
        if isinstance(node, syntax.Call) and isinstance(node.function, Name):
            if node.function.name == "ifelse":
                count = 1  # Each branch has only some of the entries.
            if not indices & names_in(node):
                count = 1
        children = list(node.children())
        clauses = [child for child in children if isinstance(child, syntax.Clause)]
        for clause in clauses:
            if clause.condition:
                budget.spend(clause, _FILTERED * sum(size_of(binder.members) for binder in clause.binders))
            count = entries_in(clause, count)
            indices = indices | {name.name for binder in clause.binders for name in binder.names}
        if clauses:
            budget.spend(getattr(node, "target", node), count)
        elif isinstance(node, syntax.Declaration) and isinstance(node.value, syntax.Range):
            budget.spend(node.target, size_of(node.value))
        for child in children:
            if child not in clauses:
                visit(child, 1 if isinstance(child, syntax.Logic) else count, indices)

    for statement in model.statements:
        visit(statement, 1, set())


def conjuncts(condition: Node | None) -> list[Node]:
    if isinstance(condition, syntax.Logic) and condition.operators[0] == "and":
        return [test for operand in condition.operands for test in conjuncts(operand)]
    return [condition] if condition else []


def _may_join(test: Node) -> bool:
    return any(
        isinstance(part, syntax.Comparison) and {"==", "in"} & set(part.operators) for part in walk(test)
    )


def _needs_all(test: Node, clause: syntax.Clause) -> bool:
    uses = names_in(test)
    return len(clause.binders) > 1 and all(
        uses & {name.name for name in binder.names} for binder in clause.binders
    )


def _too_large(place: Node, cause: str, fix: str) -> TooLarge:
    return TooLarge(*place.span.error(cause, fix).args)
