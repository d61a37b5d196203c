"""A circuit as machine code. LLVM takes milliseconds for this, where numba would take seconds."""

from functools import lru_cache
from typing import Any, NamedTuple

from llvmlite import binding, ir
from numba.core.compiler_lock import global_compiler_lock

from tmr.kernels.circuit import TILE, Circuit, Pattern, build_circuit
from tmr.kernels.jit import target
from tmr.kernels.vectors import LLVM_VECTOR, WIDTH
from tmr.kernels.words import I64


class NativeCircuit(NamedTuple):
    address: int  # of void(tile, planes, cells), which does what `sliced._interpret` does
    engine: Any  # owns the code, so it must outlive every call


@lru_cache(maxsize=256)
def compile_circuit(pattern: Pattern) -> NativeCircuit:
    source = str(_write_module(build_circuit(pattern, smallest=True)))
    with global_compiler_lock:
        triple, cpu, features = target()
        machine = binding.Target.from_triple(triple).create_target_machine(
            cpu=cpu, features=features, opt=2, jit=True
        )
        engine = binding.create_mcjit_compiler(binding.parse_assembly(source), machine)
        engine.finalize_object()
        return NativeCircuit(engine.get_function_address("circuit"), engine)


def _write_module(circuit: Circuit) -> ir.Module:
    module = ir.Module()
    vectors = LLVM_VECTOR.as_pointer()
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [vectors] * 2 + [I64]), "circuit")
    tile, planes, cells = function.args
    entry, loop, end = (function.append_basic_block() for _ in range(3))
    builder = ir.IRBuilder(entry)

    def element(pointer: Any, x: Any, further: int) -> Any:
        return builder.gep(pointer, [builder.add(x, I64(further))])

    first_cells = [
        builder.load(element(tile, I64(0), i), align=8) for i in range(circuit.inputs - 1)
    ]
    builder.branch(loop)

    # The neighbourhood slides through registers, so that each cell is loaded once.
    builder.position_at_end(loop)
    x = builder.phi(I64)
    window = [builder.phi(LLVM_VECTOR) for _ in first_cells]
    window.append(builder.load(element(tile, x, circuit.inputs - 1), align=8))
    true = LLVM_VECTOR([-1] * WIDTH)
    signals = [LLVM_VECTOR(None), true, *window]
    for selector, low, high in circuit.gates:
        if_set = builder.and_(signals[selector], signals[high])
        if_clear = builder.and_(builder.xor(signals[selector], true), signals[low])
        signals.append(builder.or_(if_set, if_clear))
    for index, signal in enumerate(circuit.outputs):
        builder.store(signals[signal], element(planes, x, TILE * index), align=8)
    next_x = builder.add(x, I64(1))
    for variable, first, following in zip(
        [x, *window[:-1]], [I64(0), *first_cells], [next_x, *window[1:]], strict=True
    ):
        variable.add_incoming(first, entry)
        variable.add_incoming(following, loop)
    builder.cbranch(builder.icmp_signed("<", next_x, cells), loop, end)

    builder.position_at_end(end)
    builder.ret_void()
    return module
