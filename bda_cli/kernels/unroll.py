"""Machine code for a trace, on as many lanes as are in use."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from bda_cli.kernels.lanes import ELEMENTWISE, ROWS, WIDTH, any_lane
from bda_cli.kernels.trace import Course, Fork, Value

_PART = 4  # lanes in a vector
_DOUBLE, _INT, _TRUTH = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
_VECTOR, _PARTS = ir.VectorType(_DOUBLE, _PART), WIDTH // _PART
_SIGNATURE = ir.FunctionType(_TRUTH, [_DOUBLE.as_pointer(), _INT, _DOUBLE, _DOUBLE])


@intrinsic  # type: ignore[untyped-decorator]
def attempt(typing: Any, address: Any, rows: Any, lanes: Any, x: Any, y: Any) -> Any:
    """Put the trace's results for the arguments x and y into the first rows. Idle lanes repeat the last.

    Returns false, with nothing changed, where the trace leaves the work to the general code.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _SIGNATURE.as_pointer()), values[1:])

    return types.boolean(types.intp, ROWS, types.intp, types.float64, types.float64), emit


def processor() -> str:
    return str(_codegen().magic_tuple())


def object_code(name: str, course: Course, values: list[Value]) -> bytes:
    module = ir.Module()
    _Emitter(ir.Function(module, _SIGNATURE, name), values).follow(course, {})
    return bytes(_codegen()._tm.emit_object(llvm.parse_assembly(str(module))))


def linked(name: str, code: bytes) -> int:
    """The address of that code."""
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    return int(_engine().get_function_address(name))


Known = dict[Value, tuple[Any, Any]]  # the instruction that gave each, and the counter of its loop


class _Emitter:
    """The operations between two questions become one loop over the vectors of a row."""

    def __init__(self, function: Any, values: list[Value]) -> None:
        self.builder = builder = ir.IRBuilder(function.append_basic_block())
        rows, lanes, *arguments = function.args
        self.values, self.kept = values, dict[Any, Any]()
        self.vectors = builder.bitcast(rows, _VECTOR.as_pointer())
        self.parts = builder.udiv(builder.add(lanes, _INT(_PART - 1)), _INT(_PART))
        self.arguments = [
            self._repeated(builder.insert_element(_VECTOR(None), x, _INT(0)), 0) for x in arguments
        ]

    def follow(self, course: Course, known: Known) -> None:
        builder = self.builder
        if isinstance(course, Fork):
            builder.store(_TRUTH(False), holds := self._space(_TRUTH, 1))
            with self._each_part() as k:
                (mask,) = self._compute([course.question], k, known)
                builder.store(builder.or_(builder.load(holds), any_lane(builder, mask)), holds)
            blocks = builder.append_basic_block(), builder.append_basic_block()
            builder.cbranch(builder.load(holds), *blocks)
            for block, branch in zip(blocks, (course.yes, course.no), strict=True):
                builder.position_at_end(block)
                self.follow(branch, dict(known))
            return
        if course:
            with self._each_part() as k:
                self._store(results := self._compute(course, k, known), k)
            idle = [self._repeated(each, _PART - 1) for each in results]
            with cgutils.for_range(builder, _INT(_PARTS), self.parts) as loop:
                self._store(idle, loop.index)
        builder.ret(_TRUTH(course is not None))

    def _compute(self, wanted: list[Value], k: Any, known: Known) -> list[Any]:
        needed, here = set(wanted), dict[Value, Any]()
        for value in reversed(self.values):
            if value in needed and value not in known:
                needed.update(value.operands)
        for value in filter(needed.__contains__, self.values):
            if value in known:
                here[value] = self._recalled(*known[value], k)
            elif value.operation in ELEMENTWISE:
                here[value] = ELEMENTWISE[value.operation](self.builder, *map(here.get, value.operands))
                known[value] = here[value], k
            else:
                here[value] = self._leaf(value.operation, value.operands[0], k)
        return [here[value] for value in wanted]

    def _leaf(self, kind: str, which: Any, k: Any) -> Any:
        if kind == "row":
            return self.builder.load(self._place(which, k), align=8)
        return self.arguments[which] if kind == "argument" else _VECTOR([float.fromhex(which)] * _PART)

    def _recalled(self, instruction: Any, counter: Any, k: Any) -> Any:
        """A result of an earlier loop, which is now made to keep it."""
        if instruction not in self.kept:
            self.kept[instruction] = self._space(instruction.type, _PARTS)
            (then := ir.IRBuilder()).position_after(instruction)
            then.store(instruction, then.gep(self.kept[instruction], [counter]))
        return self.builder.load(self.builder.gep(self.kept[instruction], [k]))

    @contextmanager
    def _each_part(self) -> Iterator[Any]:
        """The loop runs at least once, so its last results can be used after it."""
        builder, before = self.builder, self.builder.block
        body, after = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(body)
        builder.position_at_end(body)
        (k := builder.phi(_INT)).add_incoming(_INT(0), before)
        yield k
        k.add_incoming(following := builder.add(k, _INT(1)), builder.block)
        builder.cbranch(builder.icmp_unsigned("<", following, self.parts), body, after)
        builder.position_at_end(after)

    def _space(self, kind: Any, count: int) -> Any:
        with self.builder.goto_entry_block():
            return self.builder.alloca(kind, count)

    def _store(self, results: list[Any], k: Any) -> None:
        for row, vector in enumerate(results):
            self.builder.store(vector, self._place(row, k), align=8)

    def _place(self, row: int, k: Any) -> Any:
        return self.builder.gep(self.builder.gep(self.vectors, [k]), [_INT(row * _PARTS)])

    def _repeated(self, vector: Any, lane: int) -> Any:
        return self.builder.shuffle_vector(
            vector, vector, ir.VectorType(ir.IntType(32), _PART)([lane] * _PART)
        )


def _codegen() -> Any:
    return cpu_target.target_context.codegen()


@cache
def _engine() -> Any:
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
