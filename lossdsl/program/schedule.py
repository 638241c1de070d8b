"""The tapes of many batches as one list of steps, in which nothing is worked out twice.

The four flows of a line are in different patterns, yet share their sine, cosine and products. So do a pattern's value
and its derivatives. Steps that need only the data are done once, at the start.
"""

import operator
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np

from lossdsl.program.tape import NUMPY, Tape
from lossdsl.program.vector import Batch

_FUNCTIONS: dict[str, Callable[..., Any]] = {**NUMPY, "pick": operator.getitem}
_POINT = 0  # the register of x. The batches' arrays follow it.
# A tape, and the registers of its variables' numbers and of its data.
_Use = tuple[Tape, tuple[int, ...], tuple[int, ...]]


class _Step(NamedTuple):
    place: int
    function: Callable[..., Any]
    operands: tuple[int, ...]
    spent: list[int]  # the operands that are needed no more


class Schedule:
    """Each stage has some tapes, each with its batch. A stage draws on what the earlier ones found at that point."""

    def __init__(self, stages: Sequence[Sequence[tuple[Tape, Batch]]]) -> None:
        inputs = DistinctArrays(None)
        uses = tuple(
            tuple((tape, inputs.places(batch.variables), inputs.places(batch.data)) for tape, batch in stage)
            for stage in stages
        )
        self._plan = _plan_of(uses, len(inputs.arrays))
        self._start: list[Any] = [*inputs.arrays, *self._plan.registers[len(inputs.arrays) :]]
        _perform(self._plan.once, self._start)
        self._registers, self._stages_done = self._start, 0

    def outputs(self, stage: int, x: np.ndarray) -> list[list[Any]]:
        """Of each tape of this stage. They must not be changed."""
        if not (self._stages_done and (self._registers[_POINT] == x).all()):
            self._registers, self._stages_done = [x.copy(), *self._start[1:]], 0
        done, self._stages_done = self._stages_done, 0  # An interrupted stage leaves nothing to build on.
        for steps in self._plan.stages[done : stage + 1]:
            _perform(steps, self._registers)
        self._stages_done = max(done, stage + 1)
        return [[self._registers[place] for place in places] for places in self._plan.outputs[stage]]


class DistinctArrays:
    """Gives equal arrays one place in a list, after those that it starts with."""

    def __init__(self, *first: Any) -> None:
        self.arrays: list[Any] = [*first]
        self._alike: dict[object, list[int]] = defaultdict(list)

    def places(self, arrays: Sequence[np.ndarray]) -> tuple[int, ...]:
        return tuple(map(self._place, arrays))

    def _place(self, array: np.ndarray) -> int:
        alike = self._alike[array.dtype, len(array), array[:4].tobytes(), array[-4:].tobytes()]
        for place in alike:
            if self.arrays[place] is array or (self.arrays[place] == array).all():
                return place
        alike.append(len(self.arrays))
        self.arrays.append(array)
        return alike[-1]


class _Plan:
    """It is recorded by running the tapes on the numbers of registers."""

    def __init__(self, uses: tuple[tuple[_Use, ...], ...], input_count: int) -> None:
        self.registers: list[float | None] = [None] * input_count
        self.once: list[_Step] = []
        self.stages: list[list[_Step]] = []
        self.outputs: list[list[list[int]]] = []
        self._places: dict[object, int] = {}
        self._varying = {_POINT}
        recorders = {name: partial(self._record, name) for name in NUMPY}
        for stage in uses:
            self.stages.append([])
            self.outputs.append([])
            for tape, variables, data in stage:
                inputs = [*(self._record("pick", _POINT, numbers) for numbers in variables), *data]
                self.outputs[-1].append([self._place(output) for output in tape(inputs, recorders)])
        # An array is dropped after its last use, so that the next one takes its place in the processor's cache.
        last_uses = {operand: step for steps in self.stages for step in steps for operand in step.operands}
        kept = {_POINT, *(place for stage in self.outputs for places in stage for place in places)}
        for operand in last_uses.keys() & self._varying - kept:
            last_uses[operand].spent.append(operand)

    def _place(self, operand: int | float) -> int:
        """A float is a constant of a tape."""
        if isinstance(operand, int):
            return operand
        if repr(operand) not in self._places:
            self._places[repr(operand)] = len(self.registers)
            self.registers.append(operand)
        return self._places[repr(operand)]

    def _record(self, name: str, *given: int | float) -> int:
        operands = tuple(map(self._place, given))
        key = name, tuple(sorted(operands)) if name in ("add", "mul") else operands
        if key not in self._places:
            place = self._places[key] = len(self.registers)
            self.registers.append(None)
            if not self._varying.isdisjoint(operands):
                self._varying.add(place)
            steps = self.stages[-1] if place in self._varying else self.once
            steps.append(_Step(place, _FUNCTIONS[name], operands, []))
        return self._places[key]


# A plan holds no data, so it serves a model on any network.
_plan_of = lru_cache(maxsize=64)(_Plan)


def _perform(steps: list[_Step], registers: list[Any]) -> None:
    with np.errstate(all="ignore"):
        for place, function, operands, spent in steps:
            # Most have two. On short arrays, a list of them would take as long as the step.
            if len(operands) == 2:
                registers[place] = function(registers[operands[0]], registers[operands[1]])
            else:
                registers[place] = function(*[registers[operand] for operand in operands])
            for operand in spent:
                registers[operand] = None
