"""Rules that hold for the whole source, checked on its syntax tree."""

import ast
import re
from functools import cache
from pathlib import Path

import pytest

from cilm.cli.config import flags_of
from cilm.cli.main import make_app
from cilm.options.flag_names import FLAG, flag_of

PACKAGE = Path(__file__).parents[1] / "src/cilm"
NOTICE_CLASSES = {"Notice", "InputError", "Unfittable", "SharedPositions", "NoSource"}
CODE = re.compile(r"[a-z][a-z0-9]*(-[a-z0-9]+)*")
FLAGS_OF_EVERY_COMMAND = {"--help", "--version", "--config"}
FLAGS_OF_OTHER_PROGRAMS = {"--memory-limit", "--nthreads", "--force-reinstall"}  # Dask and pip
# These have an underscore, but are documented by Python.
NOT_PRIVATE = {"_replace", "_fields", "_field_defaults", "_asdict", "_make", "_exit"}


@cache
def trees():
    return {
        path.relative_to(PACKAGE).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
        for path in sorted(PACKAGE.rglob("*.py"))
    }


def breaches(rule, exempt=()):
    """Each place in the source that a rule yields, as file:line and the code there."""
    return [
        f"{file}:{node.lineno}: {ast.unparse(node)[:80]}"
        for file, tree in trees().items()
        if not file.startswith(exempt)
        for node in rule(tree)
    ]


def nodes(tree, *kinds):
    return [node for node in ast.walk(tree) if isinstance(node, kinds)]


def called(call):
    """The last name of what is called, such as `refuse` for `column.refuse(...)`."""
    return getattr(call.func, "id", None) or getattr(call.func, "attr", None)


def keyword(call, name):
    return next((each.value for each in call.keywords if each.arg == name), None)


def is_text(node):
    return isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and isinstance(node.value, str))


def needs_code(function):
    """Whether a function has a keyword `code` with no literal code for its default."""
    keywords = zip(function.args.kwonlyargs, function.args.kw_defaults, strict=True)
    lacks_default = any(each.arg == "code" and not is_code(default) for each, default in keywords)
    return lacks_default and not function.name.startswith("__")


@cache
def notice_makers():
    """The classes of notices, and the functions that take a keyword `code` in order to make one."""
    functions = [each for tree in trees().values() for each in nodes(tree, ast.FunctionDef)]
    return NOTICE_CLASSES | {each.name for each in functions if needs_code(each)}


def is_code(node):
    """Whether this is a literal code, a choice between two, or a code that is being passed on."""
    if isinstance(node, ast.IfExp):
        return is_code(node.body) and is_code(node.orelse)
    if isinstance(node, ast.Constant):
        return isinstance(node.value, str) and CODE.fullmatch(node.value) is not None
    return getattr(node, "id", None) == "code" or getattr(node, "attr", None) == "code"


def notices_without_a_code(tree):
    for call in nodes(tree, ast.Call):
        code = keyword(call, "code")
        if (code is not None or called(call) in notice_makers()) and not is_code(code):
            yield call


@cache
def declared_flags():
    app = make_app()
    commands = [name for name in app if not name.startswith("-")]
    return {f"--{flag}" for name in commands for flag in flags_of(app, name)} | FLAGS_OF_EVERY_COMMAND


def flags_in(node):
    """The whole flags in the texts under a node. One that an f-string completes, as in --test-{name}, is left out."""
    completed = {id(part) for text in nodes(node, ast.JoinedStr) for part in text.values[:-1]}
    for text in filter(is_text, nodes(node, ast.Constant)):
        for found in FLAG.finditer(text.value):
            if not (id(text) in completed and text.value[found.end() :] in ("", "-")):
                yield text, found[0]


def undeclared_flags(tree):
    for text, flag in flags_in(tree):
        if flag not in declared_flags() | FLAGS_OF_OTHER_PROGRAMS:
            yield text


def flags_missing_from_options(tree):
    """Notices whose remedy names a flag, and whose `options` can be read from the call and lack it."""
    # Methods such as `settled_by` add to the options of the error that they are called on.
    amended = {id(each.value) for each in nodes(tree, ast.Attribute)}
    for call in nodes(tree, ast.Call):
        if called(call) not in NOTICE_CLASSES or id(call) in amended:
            continue
        options = keyword(call, "options") or ast.Dict([], [])
        if not isinstance(options, ast.Dict) or not all(
            isinstance(key, ast.Constant) for key in options.keys
        ):
            continue
        named = {flag for remedy in call.args[1:] for _, flag in flags_in(remedy)} - FLAGS_OF_OTHER_PROGRAMS
        if not named <= {flag_of(key.value) for key in options.keys}:
            yield call


def flags_missing_from_memory_checks(tree):
    for call in nodes(tree, ast.Call):
        if called(call) == "require_memory":
            given = ast.literal_eval(keyword(call, "options") or ast.List([]))
            if not {flag for _, flag in flags_in(call)} <= set(map(flag_of, given)):
                yield call


def is_condition(node):
    is_negation = isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not)
    is_cast = isinstance(node, ast.Call) and called(node) in ("bool", "any", "all", "isinstance")
    return isinstance(node, ast.Compare | ast.BoolOp) or is_negation or is_cast


def products_with_a_condition(tree):
    for product in nodes(tree, ast.BinOp):
        if isinstance(product.op, ast.Mult):
            for one, other in ((product.left, product.right), (product.right, product.left)):
                if (is_text(one) or isinstance(one, ast.List | ast.Tuple | ast.ListComp)) and is_condition(
                    other
                ):
                    yield product


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NOT_PRIVATE


def private_names_of_others(tree):
    for attribute in nodes(tree, ast.Attribute):
        if is_private(attribute.attr) and ast.unparse(attribute.value) not in ("self", "cls", "super()"):
            yield attribute
    for statement in nodes(tree, ast.ImportFrom):
        if any(is_private(alias.name) for alias in statement.names):
            yield statement


def test_every_error_and_notice_has_a_literal_code():
    # The classes themselves copy notices, with whatever code those have.
    assert breaches(notices_without_a_code, exempt="runtime/notices.py") == []


def test_every_flag_that_a_message_names_is_declared():
    assert breaches(undeclared_flags) == []


def test_a_notice_has_the_option_of_each_flag_that_its_remedy_names():
    assert breaches(flags_missing_from_options) == []
    assert breaches(flags_missing_from_memory_checks) == []


def test_no_text_or_list_is_multiplied_by_a_condition():
    assert breaches(products_with_a_condition) == []


def test_no_private_name_of_another_object_is_used():
    assert breaches(private_names_of_others, exempt="runtime/machine_code/") == []


@pytest.mark.parametrize(
    ("rule", "wrong", "right"),
    [
        (notices_without_a_code, "InputError('No.')", "InputError('No.', code='no-rows')"),
        (notices_without_a_code, "Notice('No.', code=f'no-{x}')", "Notice('No.', code=error.code)"),
        (notices_without_a_code, "Notice('No.', code='No rows')", "Notice('No.', code='a' if x else 'b')"),
        (undeclared_flags, "f'Give --lattent {n}.'", "f'Give --latent {n} or --test-{name}.'"),
        (
            flags_missing_from_options,
            "Notice('No.', 'Give --prior or --x.', options={'x': None})",
            "Notice('No.', 'Give --prior or --x.', options={'x': None, 'priors': None})",
        ),
        (products_with_a_condition, "'s' * (n > 1)", "'-' * n"),
        (products_with_a_condition, "bool(y) * [x]", "weight * (n > 1)"),
        (private_names_of_others, "fit._runs", "self._runs, row._replace()"),
        (private_names_of_others, "from a import _b", "from a import __version__"),
    ],
)
def test_each_rule_tells_a_breach_from_its_mended_form(rule, wrong, right):
    assert len(list(rule(ast.parse(wrong)))) == 1
    assert list(rule(ast.parse(right))) == []
