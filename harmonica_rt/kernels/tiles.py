"""The inside of `add_product`, written in LLVM's portable vectors.

BLAS rounds a row differently depending on how many rows come with it, so spikes would depend on the chunking.
Plain loops, which the compiler will not keep in registers, take about three times as long as this.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from llvmlite import ir
from llvmlite.binding import get_host_cpu_features
from numba.core import cgutils, types
from numba.extending import intrinsic

# The widths of the result's tiles, with their heights. Each holds enough sums to keep the multipliers busy,
# and leaves registers for its factors.
TILES = (
    {64: 4, 32: 4, 16: 8, 8: 8, 4: 4, 1: 4}
    if get_host_cpu_features().get("avx512f")
    else {32: 2, 16: 4, 8: 8, 4: 4, 1: 2}
)


@intrinsic  # type: ignore[untyped-decorator]
def add_tiles(_typing: Any, out: Any, left: Any, right: Any) -> Any:
    if not all(array.dtype == types.float32 and array.layout == "C" for array in (out, left, right)):
        return None
    return types.void(out, left, right), _emit_product


def _emit_product(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Cover the result with the widest tiles that fit, column by column, so that `right` is read once."""
    out, left, right = (
        _Matrix(builder, context.make_array(kind)(context, builder, value))
        for kind, value in zip(signature.args, arguments, strict=True)
    )
    for attribute in ("noinline", "optsize"):  # copying and unrolling it would only slow the compiler
        builder.function.attributes.add(attribute)
    first_column = zero = out.rows.type(0)
    for width, height in TILES.items():
        with _whole_steps(builder, first_column, right.columns, width) as (column, first_column):
            with _whole_steps(builder, zero, out.rows, height) as (row, spare_rows):
                _emit_tile(builder, out, left, right, row, column, height, width)
            with _whole_steps(builder, spare_rows, out.rows, 1) as (row, _):
                _emit_tile(builder, out, left, right, row, column, 1, width)


def _emit_tile(
    builder: Any, out: "_Matrix", left: "_Matrix", right: "_Matrix", row: Any, column: Any, height: int,
    width: int,
) -> None:  # fmt: skip
    vector = ir.VectorType(ir.FloatType(), width)
    multiply_add = cgutils.get_or_insert_function(
        builder.module, ir.FunctionType(vector, [vector] * 3), f"llvm.fmuladd.v{width}f32"
    )
    first_lane = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
    rows = [builder.add(row, row.type(below)) for below in range(height)]
    sums = [
        cgutils.alloca_once_value(builder, builder.load(out.at(each, column, vector), align=4))
        for each in rows
    ]
    with cgutils.for_range(builder, right.rows) as inner:
        weights = builder.load(right.at(inner.index, column, vector), align=4)
        for each, total in zip(rows, sums, strict=True):
            factor = builder.load(left.at(each, inner.index, ir.FloatType()))
            factors = builder.insert_element(vector(None), factor, ir.IntType(32)(0))
            factors = builder.shuffle_vector(factors, factors, first_lane)
            builder.store(builder.call(multiply_add, [factors, weights, builder.load(total)]), total)
    for each, total in zip(rows, sums, strict=True):
        builder.store(builder.load(total), out.at(each, column, vector), align=4)


@contextmanager
def _whole_steps(builder: Any, start: Any, stop: Any, step: int) -> Iterator[tuple[Any, Any]]:
    """A loop over the steps that fit before `stop`, with its index and where it ends."""
    end = builder.sub(stop, builder.urem(stop, stop.type(step)))
    with cgutils.for_range_slice(builder, start, end, stop.type(step)) as (index, _):
        yield index, end


class _Matrix:
    def __init__(self, builder: Any, array: Any) -> None:
        self._builder, self._data = builder, array.data
        self.rows, self.columns = cgutils.unpack_tuple(builder, array.shape, 2)

    def at(self, row: Any, column: Any, kind: Any) -> Any:
        """A pointer to the element, as one to a `kind`."""
        offset = self._builder.add(self._builder.mul(row, self.columns), column)
        return self._builder.bitcast(self._builder.gep(self._data, [offset]), kind.as_pointer())
