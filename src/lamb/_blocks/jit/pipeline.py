"""numba's compiler, without the work that kernels do not need.

This leans on numba's internals. If any of it fails, the kernel is compiled in numba's own way, which takes longer.
"""

import gc
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import CodeType, ModuleType
from typing import Any

from numba.core import ir, types
from numba.core.compiler import Compiler, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NativeLowering, NopythonRewrites
from numba.core.types.functions import BaseFunction
from numba.core.untyped_passes import FixupArgs, InlineClosureLikes

from lamb._blocks.jit.direct_forms import DIRECT_FORMS
from lamb._blocks.jit.library import LeanLibrary
from lamb._blocks.jit.lowering import LeanLower
from lamb._blocks.jit.patching import replaced
from lamb._blocks.jit.substitutes import SUBSTITUTES

_find_call_type = BaseFunction.get_call_type
_WITHOUT_VARIABLES = frozenset({ir.Loc, ir.Const, ir.Global, str, int, type(None), type(len)})
#: The signature and the implementation that each function has for each combination of types.
_call_types: dict[object, tuple[Any, Any]] = {}


class LeanCompiler(Compiler):
    """What numba takes as a `pipeline_class`."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self._arguments = arguments

    def compile_extra(self, func: Callable[..., object]) -> Any:
        try:
            with _shortcuts(self.state.targetctx.codegen()):
                return super().compile_extra(func)
        except Exception:  # numba's internals may change in any way. A fault of the kernel is raised again below.
            logging.getLogger("lamb").debug("Compiling %s the slow way.", func.__name__, exc_info=True)
        return Compiler(*self._arguments).compile_extra(func)

    def define_pipelines(self) -> list[Any]:
        manager = DefaultPassBuilder.define_nopython_pipeline(self.state)
        own_steps = {NativeLowering: _Lowering, NopythonRewrites: _Fusion}
        has_closure = any(isinstance(constant, CodeType) for constant in self.state.func_id.code.co_consts)
        manager.passes = [
            (own_steps.get(step, step), text)
            for step, text in manager.passes
            if has_closure or step is not InlineClosureLikes
        ]
        manager.add_pass_after(_Substitution, FixupArgs)
        manager.finalize()
        return [manager]


@register_pass(mutates_CFG=False, analysis_only=False)
class _Substitution(FunctionPass):
    """Replaces the functions that a kernel calls by forms that are quicker to compile."""

    _name = "lamb_substitution"

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        modules: dict[str, ModuleType] = {}
        for block in state.func_ir.blocks.values():
            for assignment in block.find_insts(ir.Assign):
                value = assignment.value
                found = None
                if isinstance(value, ir.Global):
                    found = value.value
                elif isinstance(value, ir.Expr) and value.op == "getattr" and value.value.name in modules:
                    found = getattr(modules[value.value.name], value.attr)
                if isinstance(found, ModuleType):
                    modules[assignment.target.name] = found
                elif callable(found) and (form := _quicker_form(found)) is not None:
                    assignment.value = ir.Global(f"quicker_{found.__name__}", form, value.loc)
                    state.func_ir._definitions[assignment.target.name] = [assignment.value]
        return True


def _quicker_form(function: Callable[..., object]) -> object:
    return SUBSTITUTES[function]() if function in SUBSTITUTES else DIRECT_FORMS.get(function)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Fusion(NopythonRewrites):
    """Fuses operations on whole arrays, in the few kernels that have any."""

    _name = "lamb_fusion"

    def run_pass(self, state: Any) -> bool:
        operations = (call for expr, call in state.calltypes.items() if getattr(expr, "op", "") in ("binop", "unary"))
        return any(isinstance(call.return_type, types.Array) for call in operations) and super().run_pass(state)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "lamb_lowering"

    @property
    def lowering_class(self) -> type:
        return LeanLower


@contextmanager
def _shortcuts(codegen: Any) -> Iterator[None]:
    """Apply the shortcuts that must also reach the functions of numba's own that a kernel calls."""

    def set_env(name: str, environment: object) -> None:
        if codegen._engine.is_symbol_defined(name):  # A function that stays as IR has no address.
            type(codegen).set_env(codegen, name, environment)

    was_collecting = gc.isenabled()
    # Compiling makes millions of objects, which would set off sweep after sweep over all that the process holds.
    gc.disable()
    try:
        with (
            replaced(codegen, _library_class=LeanLibrary, set_env=set_env),
            replaced(BaseFunction, get_call_type=_remembered_call_type),
            replaced(ir.Inst, _rec_list_vars=_variables_in),
        ):
            yield
    finally:
        if was_collecting:
            gc.enable()


def _variables_in(instruction: Any, fields: Any) -> list[Any]:
    """List the variables in an instruction's fields. numba does so after most steps, with a call for each field."""
    found = []
    for field in fields.values() if isinstance(fields, dict) else fields:
        if type(field) in _WITHOUT_VARIABLES:
            continue
        if isinstance(field, ir.Var):
            found.append(field)
        elif isinstance(field, ir.Inst):
            found += field.list_vars()
        elif isinstance(field, list | tuple | dict):
            found += _variables_in(instruction, field)
    return found


def _remembered_call_type(function: Any, context: Any, args: Any, kws: Any) -> Any:
    """Resolve a call once. numba tries dozens of candidates for each operator, every time that it meets one."""
    if kws:
        return _find_call_type(function, context, args, kws)
    key = (function, tuple(args))
    if key not in _call_types:
        signature = _find_call_type(function, context, args, kws)
        if signature is None:
            return None
        _call_types[key] = (signature, function._impl_keys[signature.args])
    signature, implementation = _call_types[key]
    function._impl_keys[signature.args] = implementation
    return signature
