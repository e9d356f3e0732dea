"""The decorators that compile a function with numba.

numba optimises each function together with all that it calls, and makes machine code for it, so
a leaf is compiled again at every level above it. Only an `entry` is ever called from Python, so
here a `kernel` gets no machine code of its own, and is optimised once, inside each entry.
"""

import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from numba import config, njit, types
from numba.core import event
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

from ...errors import InputError
from .cache import KernelCache

if getattr(config, "DISABLE_JIT", False):
    raise InputError(
        "NUMBA_DISABLE_JIT is set, but the solver uses vector instructions and runs only when "
        "compiled. Unset that variable."
    )

Kernel = Callable[..., Any]
_ENTRIES: list[Any] = []
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "no_cfunc_wrapper": True,
    "fastmath": {"contract"},  # fused multiply-add, as the vectors have it
}


class _LinkedOnly(JITCodeLibrary):
    """The code of a kernel, which is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        """Once the code is final, numba asks for this only to store an address in it."""
        return SimpleNamespace(set_env=lambda *_: None) if self._finalized else self._codegen


class _KernelCompiler(Compiler):
    def define_pipelines(self) -> Any:
        # With a numba that lacks one of these private methods, kernels compile the slow way.
        if all(hasattr(JITCodeLibrary, name) for name in vars(_LinkedOnly)):
            codegen = self.state.targetctx.codegen()
            self.state.library = _LinkedOnly(codegen, "kernel")
        return super().define_pipelines()


class _EntryCompiler(Compiler):
    """Lets LLVM vectorise the 2x2 blocks of a single job, but no loop.

    In a loop it would reach into one lane by gathers, which are slow.
    """

    def compile_extra(self, function: Kernel) -> Any:
        settings = vars(config)  # numba compiles one function at a time
        wanted = {"LOOP_VECTORIZE": 0, "SLP_VECTORIZE": 1}
        before = {name: settings[name] for name in wanted}
        settings.update(wanted)
        try:
            return super().compile_extra(function)
        finally:
            settings.update(before)


def kernel(function: Kernel, **options: Any) -> Kernel:
    """Compile a function that only other compiled functions call."""
    options |= _OPTIONS | {"no_cpython_wrapper": True, "pipeline_class": _KernelCompiler}
    compiled: Any = njit(**options)(function)
    # numba would compile it again for each constant argument, which doubles the first run's wait.
    resolve = compiled.get_call_template
    compiled.get_call_template = lambda args, kws: resolve(tuple(map(types.unliteral, args)), kws)
    return compiled


def inlined(function: Kernel) -> Kernel:
    """Compile a `kernel` that is called in a hot loop, and that LLVM would not inline unasked."""
    return kernel(function, forceinline=True)


def entry(function: Kernel) -> Any:
    """Compile a function that Python calls. It releases the GIL and is cached on disk."""
    compiled: Any = njit(nogil=True, pipeline_class=_EntryCompiler, **_OPTIONS)(function)
    with suppress(RuntimeError):  # no writable folder for the cache: compile in each process
        compiled._cache = KernelCache(function)
    _ENTRIES.append(compiled)
    return compiled


def by_kind(kernels: Sequence[Kernel]) -> Kernel:
    """A kernel ``call(kind, *arguments)`` that runs ``kernels[kind](*arguments)``."""
    first = kernels[0]
    if len(kernels) == 1:
        return inlined(lambda kind, *arguments: first(*arguments))
    others = by_kind(kernels[1:])

    @inlined
    def call(kind: int, *arguments: Any) -> Any:
        return first(*arguments) if kind == 0 else others(kind - 1, *arguments)

    return call


class _Announcer(event.Listener):
    """Says once why the first run is slow."""

    said = False

    def on_start(self, happening: Any) -> None:
        if not self.said and happening.data["dispatcher"] in _ENTRIES:
            self.said = True
            print("pttc: compiling the solver; later runs reuse it.", file=sys.stderr, flush=True)

    def on_end(self, happening: Any) -> None:
        pass


event.register("numba:compile", _Announcer())
