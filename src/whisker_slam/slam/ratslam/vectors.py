"""Compares bytes a whole vector register at a time.

Left to itself, LLVM compares 16 bytes at a time whatever the processor can do. This is plain LLVM
IR, so it compiles for any processor.
"""

from typing import Any

from llvmlite import ir

from whisker_slam.core.jit import numba

BLOCK = 64


def _row_difference(_: Any, first: Any, i: Any, second: Any, j: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cgutils = numba.core.cgutils
        word, flag = ir.IntType(32), ir.IntType(1)
        packed, wide = ir.VectorType(ir.IntType(8), BLOCK), ir.VectorType(word, BLOCK)
        tables = [
            context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 2)
        ]
        width = builder.extract_value(tables[0].shape, 1)

        def load(table: Any, row: Any, column: Any) -> Any:
            place = builder.gep(table.data, [builder.add(builder.mul(row, width), column)])
            block = builder.load(builder.bitcast(place, packed.as_pointer()), align=1)
            return builder.zext(block, wide)

        def call(name: str, result: Any, *values: Any) -> Any:
            kind = ir.FunctionType(result, [value.type for value in values])
            name = f"llvm.{name}.v{BLOCK}i32"
            return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

        sums = cgutils.alloca_once_value(builder, wide(None))
        with cgutils.for_range_slice(builder, width.type(0), width, width.type(BLOCK)) as (at, _):
            apart = builder.sub(
                load(tables[0], arguments[1], at), load(tables[1], arguments[3], at)
            )
            builder.store(builder.add(builder.load(sums), call("abs", wide, apart, flag(0))), sums)
        return call("vector.reduce.add", word, builder.load(sums))

    return numba.int32(first, i, second, j), generate


row_difference: Any = numba.extending.intrinsic(_row_difference)
"""For kernels: `(a, i, b, j)` gives the sum of `abs(a[i] - b[j])`. Both must be C-ordered uint8
tables of one width, a multiple of `BLOCK`. Nothing checks that.
"""
