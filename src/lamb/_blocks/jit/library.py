"""Optimising a kernel and making its machine code once.

numba does both for every function that a kernel calls, and again for the kernel with those linked in.
"""

from typing import Any

import llvmlite.binding as llvm
from numba.core.codegen import JITCodeLibrary

#: How the name of a function that Python calls begins.
_WRAPPER = "_ZN7cpython"


class LeanLibrary(JITCodeLibrary):
    """The code of one function. Unless Python calls it, it stays as IR, to be linked into its callers."""

    _has_wrapper = False

    def add_ir_module(self, ir_module: Any) -> None:
        for function in ir_module.functions:
            if function.name.startswith(_WRAPPER):
                self._has_wrapper = True
                # It is often longer than the kernel, and only unpacks the arguments, so optimising it gains nothing.
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(ir_module)

    def _optimize_functions(self, ll_module: Any) -> None:
        # The passes over the whole module include those that numba runs here on each function.
        ll_module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        if not self._has_wrapper:
            return
        options = llvm.create_pipeline_tuning_options(speed_level=3)
        options.loop_vectorization = True
        options.slp_vectorization = False
        # Repeating a loop's body takes a third of LLVM's time, and makes no kernel faster. So a short loop of fixed
        # length stays a loop: write it out if the loop around it is to be vectorised.
        options.loop_unrolling = False
        options.loop_interleaving = False
        builder = llvm.create_pass_builder(self._codegen._tm, options)
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        if self._has_wrapper:
            super()._finalize_final_module()
        else:
            self._finalize_dynamic_globals()
            self._finalized = True
