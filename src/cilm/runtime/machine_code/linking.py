"""Numba's compiler, arranged so that each piece of code is optimised once.

Left alone, Numba optimises a function and makes its machine code, and then does both again inside every caller.
Here a *unit*, which is a `@compiled` function, is optimised together with its subroutines, and calls other units
by their addresses. No function has two copies that round differently, so a seed's draws do not depend on what was
compiled or loaded before.

Numba's *library* is the LLVM code of one function, with a list of the libraries that must be linked into it.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from llvmlite import binding
from numba.core import cgutils, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.imputils import impl_ret_new_ref, lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global, signature

from cilm.runtime.machine_code import fingerprint

# The annotations of a unit's result that its callers can rely on, without waiting for it to be compiled.
_ANNOTATED_TYPES: dict[Any, Any] = {None: types.none, float: types.float64, int: types.int64}


class _Call(NamedTuple):
    """A call of a unit by its address."""

    unit: Any
    argument_types: tuple[Any, ...]

    @property
    def symbol(self) -> str:
        """The name that stands for the address. It is the same in every process, which Numba's own is not."""
        return f"{self.unit.__module__}.{self.unit.__name__}.{fingerprint.of_arguments(self.argument_types)}"

    def resolve(self) -> None:
        """Compile or load the unit, and give its address to its symbol."""
        result = _compile(self.unit, self.argument_types)
        returned = result.signature.return_type
        if returned != _return_type(self.unit, self.argument_types):
            raise TypeError(f"{self.unit.__name__} returns {returned}, against its annotation.")
        binding.add_symbol(self.symbol, result.library.get_pointer_to_function(result.fndesc.llvm_func_name))


class _Library(JITCodeLibrary):
    """A library that records which units its code calls."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.calls: dict[_Call, None] = {}  # a set that keeps its order

    def _optimize_functions(self, module: Any) -> None:
        """As Numba's own, but without setting up an optimiser for each function that is only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _SubroutineLibrary(_Library):
    """The code of a subroutine. It never becomes machine code by itself, but waits for a unit to take it in."""

    def finalize(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return _CodegenWithoutMachineCode(self._codegen)

    @property
    def linked_libraries(self) -> list[Any]:
        """The libraries that it needs, which the unit must link in its stead."""
        return self._linking_libraries


class _CodegenWithoutMachineCode:
    """Numba's code generator, less the one step that needs a function to have machine code."""

    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        """Do nothing. Numba would store the address of the function's Python environment in its machine code."""


class _UnitLibrary(_Library):
    """The code of a unit, which becomes machine code together with all the subroutines that it reaches."""

    def finalize(self) -> None:
        self._own_functions = {each.name for each in self._final_module.functions if not each.is_declaration}
        seen = set()
        for library in self._linking_libraries:  # which grows as it is read
            if isinstance(library, _SubroutineLibrary) and library not in seen:
                seen.add(library)
                self._linking_libraries.extend(library.linked_libraries)
                self.calls |= library.calls
        super().finalize()

    def _optimize_final_module(self) -> None:
        # An internal function can be dropped once it is inlined, and is never confused with another unit's copy.
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in self._own_functions:
                function.linkage = "internal"
        super()._optimize_final_module()
        for call in self.calls:  # as late as can be, since another process may be compiling them
            call.resolve()

    def serialize_using_object_code(self) -> tuple[Any, ...]:
        name, *rest = super().serialize_using_object_code()
        return _NameThatResolvesCalls(name, list(self.calls)), *rest


class _NameThatResolvesCalls:
    """Stands for a library's name in the cache. Unpickling it gives addresses to the units that the code calls."""

    def __init__(self, name: str, calls: list[_Call]) -> None:
        self.name = name
        self.calls = calls

    def __reduce__(self) -> tuple[Any, ...]:
        return _resolve_calls, (self.name, self.calls)


def _resolve_calls(name: str, calls: list[_Call]) -> str:
    for call in calls:
        call.resolve()
    return name


def _compile(function: Any, argument_types: tuple[Any, ...]) -> Any:
    """Give Numba's result of compiling a unit or a subroutine. It is compiled only the first time."""
    function.dispatcher.compile(argument_types)
    return function.dispatcher.overloads[argument_types]


def _is_unit(function: Any) -> bool:
    """A unit is a wrapper around the function that Numba compiles, and a subroutine is that function itself."""
    return function is not function.dispatcher.py_func


def _return_type(function: Any, argument_types: tuple[Any, ...]) -> Any:
    """Find what a function returns. A unit's annotation is taken at its word, and checked by `_Call.resolve`."""
    annotation = function.__annotations__.get("return", ...)
    if _is_unit(function) and annotation in _ANNOTATED_TYPES:
        return _ANNOTATED_TYPES[annotation]
    return _compile(function, argument_types).signature.return_type


def make_callable(function: Any) -> None:
    """Let compiled code call a unit or a subroutine, which has its Numba function as `dispatcher`.

    Numba's own ways compile a function again for each constant argument, or for each caller's options.
    """

    class Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, argument_types: tuple[Any, ...], keywords: Any) -> Any:
            if keywords:
                return None
            argument_types = tuple(map(types.unliteral, argument_types))
            return signature(_return_type(function, argument_types), *argument_types)

    infer_global(function, types.Function(Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def emit(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        if _is_unit(function):
            call = _Call(function, typed.args)
            context.active_code_library.calls[call] = None
            return _emit_call(context, builder, call.symbol, typed, values)
        result = _compile(function, typed.args)
        context.add_linking_libs([result.library])
        return _emit_call(context, builder, result.fndesc.llvm_func_name, typed, values)


def _emit_call(context: Any, builder: Any, symbol: str, typed: Any, values: Any) -> Any:
    """Emit a call of a symbol with the signature `typed`, which passes on any exception."""
    convention = context.call_conv
    function_type = convention.get_function_type(typed.return_type, typed.args)
    callee = cgutils.get_or_insert_function(builder.module, function_type, symbol)
    status, value = convention.call_function(builder, callee, typed.return_type, typed.args, values)
    with cgutils.if_unlikely(builder, status.is_error):
        convention.return_status_propagate(builder, status)
    return impl_ret_new_ref(context, builder, typed.return_type, value)


class _Compiler(Compiler):
    """Numba's usual compiler, writing into one of our kinds of library."""

    library_class: type[_Library]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class UnitCompiler(_Compiler):
    library_class = _UnitLibrary


class SubroutineCompiler(_Compiler):
    library_class = _SubroutineLibrary
