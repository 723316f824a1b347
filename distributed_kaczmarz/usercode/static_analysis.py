"""Read a Python source without running it, for its digest, its imports and the paths that it may use.

The imports lead to the other modules that a job needs. The string literals lead to data files that the code
names, including those that a compiled library opens where no audit hook sees it. Both are generous guesses:
the callers keep only the modules and the files that exist.

Comments, docstrings and the body of `if __name__ == "__main__":` take no part in a trial. They count neither
towards the digest nor towards anything else here.
"""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b

from .digests import is_docstring, syntax_digest

_LEADING_PLACEHOLDER = re.compile(r"^{\w*}/")


@dataclass(frozen=True)
class SourceSummary:
    """What `analyse_source` has found in one source."""

    digest: str
    imports: tuple[str, ...] = ()  # dotted names. That of a relative import has its leading dots
    texts: frozenset[str] = frozenset()  # the strings that may be paths. An f-string keeps its {name}
    uses_parent_folders: bool = False  # True if it seems to use the folders above its own


@lru_cache(maxsize=1024)
def analyse_source(content: bytes) -> SourceSummary:
    """Parse a source, and summarise it. One that cannot be parsed gets just a digest of its bytes."""
    try:
        tree = ast.parse(content)
        tree.body = _without_main_block(tree.body)
        nodes = list(_walk(tree))
        return SourceSummary(
            digest=syntax_digest(tree),
            imports=tuple(name for node in nodes for name in _imported_names(node)),
            texts=frozenset(text for node in nodes for text in _possible_paths(node)),
            uses_parent_folders=any(map(_refers_to_parent_folder, nodes)),
        )
    except (SyntaxError, ValueError, RecursionError):  # importing it will say what is wrong
        return SourceSummary(blake2b(content, digest_size=8).hexdigest())


def _without_main_block(statements: list[ast.stmt]) -> list[ast.stmt]:
    """Return the statements of a module that run when it is imported."""
    kept = []
    for statement in statements:
        if isinstance(statement, ast.If) and ast.unparse(statement.test) == "__name__ == '__main__'":
            kept.extend(statement.orelse)
        else:
            kept.append(statement)
    return kept


def _walk(node: ast.AST) -> Iterator[ast.AST]:
    """Yield a node and all that are below it, except docstrings."""
    yield node
    for child in ast.iter_child_nodes(node):
        if not is_docstring(child):
            yield from _walk(child)


def _imported_names(node: ast.AST) -> list[str]:
    """Name the modules that a node may import. `from a import b` gives "a.b", as b may be a submodule."""
    match node:
        case ast.Import(names=aliases):
            return [alias.name for alias in aliases]
        case ast.ImportFrom(module=module, names=aliases, level=level):
            prefix = "." * level
            if module:
                prefix += f"{module}."
            return [prefix + alias.name for alias in aliases]
        case ast.Call(args=[ast.Constant(value=str(name))]) if _called_name(node) == "import_module":
            return [name]
    return []


def _possible_paths(node: ast.AST) -> list[str]:
    """Return the paths that a node may stand for, without any folder that a variable gives at their start.

    `f"{HERE}/data/a.h5"`, `HERE / "data" / "a.h5"` and `join(HERE, "data", "a.h5")` all give "data/a.h5".
    """
    match node:
        case ast.Constant() | ast.JoinedStr():
            text = _string_of(node)
            if text:
                return [text, _LEADING_PLACEHOLDER.sub("", text)]
        case ast.BinOp(op=ast.Div()):
            return _join_trailing_strings(_division_operands(node))
        case ast.Call(args=arguments):
            return _join_trailing_strings(arguments)
    return []


def _division_operands(node: ast.expr) -> list[ast.expr]:
    """Flatten `a / b / c` to [a, b, c]."""
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return [*_division_operands(node.left), node.right]
    return [node]


def _join_trailing_strings(expressions: list[ast.expr]) -> list[str]:
    """Return a list of the one path that the strings at the end form, or of none if they are not several."""
    strings: list[str] = []
    for expression in reversed(expressions):
        text = _string_of(expression)
        if not text:
            break
        strings.insert(0, text)
    if len(strings) < 2:
        return []
    return ["/".join(strings)]


def _string_of(node: ast.AST) -> str:
    """Return the text of a string, an f-string as a template for `str.format`, and "" for any other node."""
    match node:
        case ast.Constant(value=str(text)):
            return text
        case ast.JoinedStr(values=pieces):
            return "".join(map(_string_of, pieces))
        case ast.FormattedValue(value=value, format_spec=format_spec):
            placeholder = value.id if isinstance(value, ast.Name) else ""
            if format_spec is not None:
                placeholder += f":{_string_of(format_spec)}"
            return "{" + placeholder + "}"
    return ""


def _refers_to_parent_folder(node: ast.AST) -> bool:
    """Return True if a node seems to ask for a folder above that of the source.

    `HERE.parent` and "../data" do. `Path(__file__).parent` and `dirname(__file__)` give its own, and do not.
    """
    match node:
        case ast.Attribute(attr="parents"):
            return True
        case ast.Attribute(value=ast.Name() | ast.Attribute(), attr="parent"):
            return True
        case ast.Call(args=[argument]) if _called_name(node) == "dirname":
            argument_text = ast.unparse(argument)
            return "dirname" in argument_text or "__file__" not in argument_text
        case ast.Constant(value=str(text)):
            return ".." in text.split("/")
    return False


def _called_name(call: ast.Call) -> str | None:
    """Return "f" for a call of `f` or of `module.f`, and None for a call of any other expression."""
    if isinstance(call.func, ast.Name):
        return call.func.id
    if isinstance(call.func, ast.Attribute):
        return call.func.attr
    return None
