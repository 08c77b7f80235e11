"""Running compiled functions as Python, for a debugger or a coverage tool, when NUMBA_DISABLE_JIT=1.

Those functions are written for a processor's arithmetic, and Python's differs: it raises an error at log 0, and
NumPy's turns the sum of a signed and an unsigned integer into a float. So each function is read again from its
source, with its operators, casts to integers and calls of `math` passed through `arithmetic.py`. Its file and
line numbers stay as they were, so breakpoints and tracebacks work as usual.
"""

import ast
import inspect
import linecache
import re
from collections.abc import Iterator
from functools import cache
from types import CodeType
from typing import Any

import numpy as np

from cilm.runtime.machine_code import arithmetic
from cilm.runtime.machine_code.options import Options
from cilm.runtime.machine_code.packing import as_argument

_ARITHMETIC = "_compiled_arithmetic"  # the global name by which a rewritten function finds that module


def define_unit(unit: Any, function: Any, options: Options) -> Any:
    """Give what runs a `@compiled` function."""
    define_subroutine(function, options)
    return standalone(function)


def define_subroutine(function: Any, options: Options) -> Any:
    """Give a function the arithmetic of compiled code. One with no source, as typed at a prompt, keeps Python's."""
    code = function.__code__
    rewritten = _rewritten_functions(code.co_filename).get((code.co_qualname, code.co_firstlineno))
    if rewritten is not None:
        function.__globals__[_ARITHMETIC] = arithmetic
        function.__code__ = rewritten
    return function


def standalone(function: Any) -> Any:
    """Give a function for Python to call, which overflows and divides by zero in silence."""
    body = inspect.unwrap(function)

    def run(*arguments: Any) -> Any:
        with np.errstate(all="ignore"):
            return body(*map(as_argument, arguments))

    return run


@cache
def _rewritten_functions(filename: str) -> dict[tuple[str, int], CodeType]:
    """Rewrite a whole file, and give the code of each function in it by its name and its first line."""
    tree = _UseCompiledArithmetic().visit(ast.parse("".join(linecache.getlines(filename))))
    module = compile(ast.fix_missing_locations(tree), filename, "exec")
    return {(code.co_qualname, code.co_firstlineno): code for code in _code_within(module)}


def _code_within(code: CodeType) -> Iterator[CodeType]:
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield constant
            yield from _code_within(constant)


class _UseCompiledArithmetic(ast.NodeTransformer):
    """Turns `a + b` into `arithmetic.binary("Add", a, b)`, and so on.

    `array[i] += b` is left as it is, since the array's type decides the result either way.
    """

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        if _is_constant(node):  # Python works these out before Numba sees them
            return node
        return _call("binary", node, _name_of(node.op), self.visit(node.left), self.visit(node.right))

    def visit_UnaryOp(self, node: ast.UnaryOp) -> ast.AST:
        if _is_constant(node) or isinstance(node.op, ast.Not):
            return self.generic_visit(node)
        return _call("unary", node, _name_of(node.op), self.visit(node.operand))

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.AST:
        if not isinstance(node.target, ast.Name):
            return self.generic_visit(node)
        before = ast.Name(node.target.id, ast.Load())
        after = _call("in_place", node, _name_of(node.op), before, self.visit(node.value))
        return ast.copy_location(ast.Assign([node.target], after), node)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        match node.func:
            case ast.Attribute(value=ast.Name(id="math")):
                return _call("call_math", node, node.func, *node.args)
            case ast.Attribute(value=ast.Name(id="np"), attr=name) if re.fullmatch(r"u?int\d+", name):
                return _call("cast", node, node.func, *node.args)
        return node


def _is_constant(node: ast.AST) -> bool:
    return not any(isinstance(part, ast.Name) for part in ast.walk(node))


def _name_of(operator: ast.AST) -> ast.Constant:
    return ast.Constant(type(operator).__name__)


def _call(function: str, replaced: ast.AST, *arguments: ast.expr) -> ast.Call:
    """Make a call of a function of `arithmetic.py`, at the place in the source of the code that it replaces."""
    callee = ast.Attribute(ast.Name(_ARITHMETIC, ast.Load()), function, ast.Load())
    return ast.copy_location(ast.Call(callee, list(arguments), []), replaced)
