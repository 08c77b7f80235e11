"""Numba's compiler, arranged so that each piece of code is optimised once.

Left alone, Numba optimises a function and makes its machine code, and then does both again inside every
caller. Here a *unit* is optimised with its *parts*, and calls other units by their addresses. No function has
two copies that round differently, so a seed's draws do not depend on what was compiled or loaded before.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import binding
from numba.core import cgutils, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.imputils import impl_ret_new_ref, lower_builtin
from numba.core.typing.templates import AbstractTemplate, infer_global, signature

from cilm.runtime.machine_code import fingerprint

Call = tuple[Any, tuple[Any, ...]]
"""A unit, and the types of its arguments."""
_PLAIN_TYPES: dict[Any, Any] = {None: types.none, float: types.float64, int: types.int64}


class _Library(JITCodeLibrary):
    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.calls: dict[Call, None] = {}

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _Part(_Library):
    """Code that waits for a unit to optimise it."""

    def finalize(self) -> None:
        self._finalized = True

    @property
    def codegen(self) -> Any:
        return _WithoutEngine(self._codegen)


class _WithoutEngine:
    def __init__(self, codegen: Any) -> None:
        self._codegen = codegen

    def __getattr__(self, name: str) -> Any:
        return getattr(self._codegen, name)

    def set_env(self, name: str, environment: Any) -> None:
        """Only machine code has a place for it."""


class _Unit(_Library):
    def finalize(self) -> None:
        self._own = {each.name for each in self._final_module.functions if not each.is_declaration}
        libraries, seen = self._linking_libraries, set()
        for library in libraries:  # which grows as it is read
            if isinstance(library, _Part) and library not in seen:
                seen.add(library)
                libraries += library._linking_libraries
                self.calls |= library.calls
        super().finalize()

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if not function.is_declaration and function.name not in self._own:
                function.linkage = "internal"
        super()._optimize_final_module()
        for call in self.calls:  # as late as can be, since another process may be compiling them
            _publish(*call)

    def serialize_using_object_code(self) -> tuple[Any, ...]:
        name, *rest = super().serialize_using_object_code()
        return _AfterLoading(name, list(self.calls)), *rest


class _AfterLoading:
    """Comes out of the cache as the name, once the units that the cached code calls have their addresses."""

    def __init__(self, name: str, calls: list[Call]) -> None:
        self.name, self.calls = name, calls

    def __reduce__(self) -> tuple[Any, ...]:
        return _load, (self.name, self.calls)


def _load(name: str, calls: list[Call]) -> str:
    for call in calls:
        _publish(*call)
    return name


def _compile(function: Any, arguments: tuple[Any, ...]) -> Any:
    function.dispatcher.compile(arguments)
    return function.dispatcher.overloads[arguments]


def _symbol(unit: Any, arguments: tuple[Any, ...]) -> str:
    """The same in every process, which Numba's own is not."""
    return f"{unit.__module__}.{unit.__name__}.{fingerprint.of_arguments(arguments)}"


def _publish(unit: Any, arguments: tuple[Any, ...]) -> None:
    """Compile or load a unit, and give its address to its symbol."""
    result = _compile(unit, arguments)
    if result.signature.return_type != _returned(unit, arguments):
        raise TypeError(f"{unit.__name__} returns {result.signature.return_type}, against its annotation.")
    address = result.library.get_pointer_to_function(result.fndesc.llvm_func_name)
    binding.add_symbol(_symbol(unit, arguments), address)


def _is_unit(function: Any) -> bool:
    return function is not function.dispatcher.py_func


def _returned(function: Any, arguments: tuple[Any, ...]) -> Any:
    """A unit's annotation is taken at its word, so that its callers need not wait for it."""
    declared = _PLAIN_TYPES.get(function.__annotations__.get("return", ...)) if _is_unit(function) else None
    return _compile(function, arguments).signature.return_type if declared is None else declared


def make_callable(function: Any) -> None:
    """Let compiled code call a unit or a part, which has its Numba function as `dispatcher`.

    Numba's own ways compile a function again for each constant argument, or for each caller's options.
    """

    class _Typing(AbstractTemplate):
        key = staticmethod(function)

        def generic(self, arguments: tuple[Any, ...], keywords: Any) -> Any:
            arguments = tuple(map(types.unliteral, arguments))
            return None if keywords else signature(_returned(function, arguments), *arguments)

    infer_global(function, types.Function(_Typing))

    @lower_builtin(function, types.VarArg(types.Any))
    def _lower(context: Any, builder: Any, typed: Any, values: Any) -> Any:
        if _is_unit(function):
            symbol = _symbol(function, typed.args)
            context.active_code_library.calls[function, typed.args] = None
        else:
            result = _compile(function, typed.args)
            symbol = result.fndesc.llvm_func_name
            context.add_linking_libs([result.library])
        convention = context.call_conv
        kind = convention.get_function_type(typed.return_type, typed.args)
        callee = cgutils.get_or_insert_function(builder.module, kind, symbol)
        status, value = convention.call_function(builder, callee, typed.return_type, typed.args, values)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return impl_ret_new_ref(context, builder, typed.return_type, value)


class _Compiler(Compiler):
    library_class: type[_Library]

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = self.library_class(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class UnitCompiler(_Compiler):
    library_class = _Unit


class PartCompiler(_Compiler):
    library_class = _Part
