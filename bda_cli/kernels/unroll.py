"""Machine code for a trace: `attempt(address, rows, x, y)` puts its results into the first rows."""

from functools import cache, reduce
from typing import Any

from llvmlite import binding as llvm
from llvmlite import ir
from numba import types
from numba.core.registry import cpu_target
from numba.extending import intrinsic

from bda_cli.kernels.lanes import ELEMENTWISE, ROWS, WIDTH, any_lane
from bda_cli.kernels.trace import Course, Fork, Value

PART = 4  # lanes in a vector

_DOUBLE, _INT, _TRUTH = ir.DoubleType(), ir.IntType(32), ir.IntType(1)
_VECTOR = ir.VectorType(_DOUBLE, PART)
_SIGNATURE = ir.FunctionType(_TRUTH, [_DOUBLE.as_pointer(), _DOUBLE, _DOUBLE])


@intrinsic  # type: ignore[untyped-decorator]
def attempt(typing: Any, address: Any, rows: Any, x: Any, y: Any) -> Any:
    """Returns false, with nothing changed, where the trace leaves the work to the general code."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.call(builder.inttoptr(values[0], _SIGNATURE.as_pointer()), values[1:])

    return types.boolean(types.intp, ROWS, types.float64, types.float64), emit


def processor() -> str:
    return str(_codegen().magic_tuple())


def object_code(name: str, course: Course, values: list[Value], parts: int) -> bytes:
    """For the first `parts` vectors of each row. The other lanes of a result repeat the last of those."""
    module = ir.Module()
    _Emitter(ir.Function(module, _SIGNATURE, name), values, parts).follow(course, {})
    return bytes(_codegen()._tm.emit_object(llvm.parse_assembly(str(module))))


def linked(name: str, code: bytes) -> int:
    """The address of that code."""
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    return int(_engine().get_function_address(name))


class _Emitter:
    def __init__(self, function: Any, values: list[Value], parts: int) -> None:
        self.builder, self.values, self.parts = ir.IRBuilder(function.append_basic_block()), values, parts
        rows, *self.arguments = function.args
        self.vectors = self.builder.bitcast(rows, _VECTOR.as_pointer())

    def follow(self, course: Course, known: dict[Value, list[Any]]) -> None:
        builder = self.builder
        if isinstance(course, Fork):
            (mask,) = self._compute([course.question], known)
            blocks = builder.append_basic_block(), builder.append_basic_block()
            builder.cbranch(any_lane(builder, reduce(builder.or_, mask)), *blocks)
            for block, branch in zip(blocks, (course.yes, course.no), strict=True):
                builder.position_at_end(block)
                self.follow(branch, dict(known))
            return
        results = self._compute(course or [], known)
        for k in range(WIDTH // PART):
            for row, parts in enumerate(results):
                part = parts[k] if k < self.parts else self._repeated(parts[-1], PART - 1)
                builder.store(part, self._place(row, k), align=8)
        builder.ret(_TRUTH(course is not None))

    def _compute(self, wanted: list[Value], known: dict[Value, list[Any]]) -> list[list[Any]]:
        needed = set(wanted)
        for value in reversed(self.values):
            if value in needed and value not in known:
                needed.update(value.operands)
        for value in self.values:
            if value in needed and value not in known:
                known[value] = [self._part(value, k, known) for k in range(self.parts)]
        return [known[value] for value in wanted]

    def _part(self, value: Value, k: int, known: dict[Value, list[Any]]) -> Any:
        match value.operation, *value.operands:
            case "number", text:
                return _VECTOR([float.fromhex(text)] * PART)
            case "argument", i:
                first = self.builder.insert_element(_VECTOR(ir.Undefined), self.arguments[i], _INT(0))
                return self._repeated(first, 0)
            case "row", row:
                return self.builder.load(self._place(row, k), align=8)
        return ELEMENTWISE[value.operation](self.builder, *(known[each][k] for each in value.operands))

    def _place(self, row: int, k: int) -> Any:
        return self.builder.gep(self.vectors, [_INT(row * WIDTH // PART + k)])

    def _repeated(self, vector: Any, lane: int) -> Any:
        return self.builder.shuffle_vector(vector, vector, ir.VectorType(_INT, PART)([lane] * PART))


def _codegen() -> Any:
    return cpu_target.target_context.codegen()


@cache
def _engine() -> Any:
    machine = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
