"""Reads a Python file without running it: its digest, its imports, and the texts that it spells out."""

import ast
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b
from itertools import takewhile

from .digests import is_docstring, syntax_digest


@dataclass(frozen=True)
class Source:
    digest: str
    imports: tuple[str, ...] = ()  # dotted names, with the leading dots of a relative import
    texts: frozenset[str] = frozenset()  # with {name} for what an f-string fills in
    climbs: bool = False  # whether it reaches for the folders above its own


@lru_cache(maxsize=1024)
def read_source(content: bytes) -> Source:
    """Parse a source, less what is under `if __name__ == "__main__"`, which takes no part in a trial."""
    try:
        tree = ast.parse(content)
        tree.body = [part for node in tree.body for part in _run_on_import(node)]
        nodes = list(_walk(tree))
        imports = tuple(name for node in nodes for name in _imports(node))
        texts = frozenset(text for node in nodes for text in _texts(node))
        return Source(syntax_digest(tree), imports, texts, any(map(_climbs, nodes)))
    except (SyntaxError, ValueError, RecursionError):  # importing it will say what is wrong
        return Source(blake2b(content, digest_size=8).hexdigest())


def _run_on_import(node: ast.stmt) -> list[ast.stmt]:
    if isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'":
        return node.orelse
    return [node]


def _walk(node: ast.AST) -> Iterator[ast.AST]:
    yield node
    for child in ast.iter_child_nodes(node):
        if not is_docstring(child):
            yield from _walk(child)


def _imports(node: ast.AST) -> list[str]:
    """Name the modules that a node may import. In `from a import b`, b may be one too."""
    match node:
        case ast.Import(names):
            return [alias.name for alias in names]
        case ast.ImportFrom(module, names, level):
            package = "." * level + (f"{module}." if module else "")
            return [package + alias.name for alias in names]
        case ast.Call(
            ast.Name("import_module") | ast.Attribute(attr="import_module"), [ast.Constant(str(name))]
        ):
            return [name]
    return []


def _texts(node: ast.AST) -> list[str]:
    """A text, or the path that several make, as in HERE / "data" / "a.h5" or join(HERE, "data", "a.h5")."""
    match node:
        case ast.Constant() | ast.JoinedStr() if text := _text(node):
            return [text, re.sub(r"^{\w*}/", "", text)]  # as in f"{HERE}/a.h5"
        case ast.BinOp(op=ast.Div()):
            return _joined(_operands(node))
        case ast.Call(args=pieces):
            return _joined(pieces)
    return []


def _operands(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div):
        return [*_operands(node.left), node.right]
    return [node]


def _joined(pieces: list[ast.expr]) -> list[str]:
    """The path of the texts with which `pieces` end, if there are several."""
    last_texts = list(takewhile(bool, map(_text, reversed(pieces))))
    return ["/".join(reversed(last_texts))] if len(last_texts) > 1 else []


def _text(node: ast.AST | None) -> str:
    match node:
        case ast.Constant(str(text)):
            return text
        case ast.JoinedStr(pieces):
            return "".join(map(_text, pieces))
        case ast.FormattedValue(value, _, form):
            return "{" + getattr(value, "id", "") + (f":{_text(form)}" if form else "") + "}"
    return ""


def _climbs(node: ast.AST) -> bool:
    """Whether a node asks for the parent of something other than a file, as HERE.parent does."""
    match node:
        case ast.Attribute(ast.Name() | ast.Attribute(), "parent") | ast.Attribute(attr="parents"):
            return True
        case ast.Call(ast.Name("dirname") | ast.Attribute(attr="dirname"), [folder]):
            return "dirname" in ast.unparse(folder) or "__file__" not in ast.unparse(folder)
        case ast.Constant(str(text)):
            return ".." in text.split("/")
    return False
