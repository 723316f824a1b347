"""Reads from a Python file, without running it, what it imports and which paths it may open."""

import ast
import re
from dataclasses import dataclass, field

from .digests import is_docstring, syntax_digest

_JOINERS = {"join", "joinpath", "Path", "PurePath"}
_WRITERS = {
    "savefig", "save", "savetxt", "savez", "savez_compressed", "savemat", "to_csv",
    "write_text", "write_bytes", "touch", "FileHandler",
}  # fmt: skip
_PLACEHOLDER = re.compile(r"\{[^{}]*\}|%[-0-9.]*[dfgsi]")
_CLIMBS = re.compile(rb"\w\.parent\b|\.parents\b|dirname\((?!__file__|[\w.]*path\()")
_LISTERS = {"listdir", "iterdir", "scandir", "walk"}
_READER = re.compile(r"open|File|Dataset|.*read.*|load.*|.*fromtxt|fromfile|memmap")


@dataclass
class Literals(ast.NodeVisitor):
    digest: str = ""
    climbs: bool = False  # it seems to reach for the folders above its own
    changes_path: bool = False  # so its imports may come from those folders
    calls: set[str] = field(default_factory=set)  # "write" stands for all that write a file
    imports: list[tuple[int, str]] = field(default_factory=list)  # leading dots, dotted name
    patterns: set[str] = field(default_factory=set)  # paths, with * for what only running would tell
    _name_filters: set[str] = field(default_factory=set)

    @classmethod
    def of(cls, source: bytes, stem: str) -> "Literals | None":
        """What is under `if __name__ == "__main__"` takes no part in a trial."""
        try:
            tree = ast.parse(source)
            tree.body = [part for node in tree.body for part in _on_import(node)]
            found = cls(syntax_digest(tree), bool(_CLIMBS.search(source)), b"sys.path" in source)
            found.visit(tree)
        except (SyntaxError, ValueError, RecursionError):
            return None  # importing it will say what is wrong, if it is ever imported
        found.patterns |= {f"*{text}" for text in found.patterns if re.fullmatch(r"\.\w+", text)}  # suffixes
        if found.lists:
            found.patterns |= found._name_filters
        if stem == "__init__":  # `from package import *` imports the modules that __all__ names
            found.imports += [(1, text) for text in sorted(found.patterns) if text.isidentifier()]
        return found

    @property
    def lists(self) -> bool:
        return bool(self.calls & _LISTERS)

    @property
    def reads(self) -> bool:
        return any(map(_READER.fullmatch, self.calls))

    def visit_Import(self, node: ast.Import) -> None:
        self.imports += [(0, alias.name) for alias in node.names]

    def visit_ImportFrom(self, node: ast.ImportFrom) -> None:
        self.imports += [
            (node.level, f"{node.module or ''}.{alias.name}".lstrip(".")) for alias in node.names
        ]

    def visit_Expr(self, node: ast.Expr) -> None:
        if not is_docstring(node):
            self.generic_visit(node)

    def visit_Call(self, node: ast.Call) -> None:
        name = _called(node)
        first = _pattern(node.args[0]) if node.args else "*"
        if name in _WRITERS or (name == "open" and _writes(node)):
            # An output that counted as an input would make the trials new whenever it is redrawn.
            self.calls.add("write")
            for inner in (part for argument in node.args for part in ast.walk(argument)):
                if isinstance(inner, ast.Call) and _READER.fullmatch(_called(inner)):
                    self.visit(inner)
            return
        self.calls.add(name)
        if name in ("import_module", "__import__"):
            self.imports.append((0, first))
        elif name == "loadmat":
            self._add(f"{first}.mat")
        elif name in ("startswith", "endswith") and first != "*":
            self._name_filters.add(f"{first}*" if name == "startswith" else f"*{first}")
        elif name in ("glob", "rglob") and isinstance(node.func, ast.Attribute):
            self._add(f"{_pattern(node.func.value)}/{'**/' if name == 'rglob' else ''}{first}")
        if name in _JOINERS:
            self._path(node)
        else:
            self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> None:
        self.visit(node.value)  # table["data"] is no reason to take in a folder of that name
        if not isinstance(node.slice, ast.Constant):
            self.visit(node.slice)

    def _path(self, node: ast.AST) -> None:
        """Takes HERE / "data" / "a.csv" whole, and not as all of "data"."""
        self._add(_pattern(node))
        unknown: list[ast.AST] = []
        _pattern(node, unknown)
        for piece in unknown:
            if piece is node:
                self.generic_visit(piece)
            else:
                self.visit(piece)

    visit_Constant = visit_JoinedStr = visit_BinOp = _path

    def _add(self, pattern: str) -> None:
        pattern = re.sub(r"^(\*/)+", "", pattern)  # an unknown start is taken for the file's own folder
        if re.search(r"\w", pattern) and len(pattern) < 1000 and not re.search("[\0\n]", pattern):
            self.patterns.add(pattern)


def _pattern(node: ast.AST, unknown: list[ast.AST] | None = None) -> str:
    """The text that an expression gives, as far as it can be seen. The rest is added to `unknown`."""

    def join(separator: str, *pieces: ast.AST) -> str:
        return separator.join(_pattern(piece, unknown) for piece in pieces)

    match node:
        case ast.Constant(value=str(text)):
            return _PLACEHOLDER.sub("*", text)
        case ast.JoinedStr(values):
            return re.sub(r"\*+", "*", join("", *values))
        case ast.BinOp(left, ast.Div(), right):
            return join("/", left, right)
        case ast.BinOp(left, ast.Add(), right):
            return re.sub(r"\*\*+", "*", join("", left, right))
        case ast.Call(func=ast.Attribute(value=base, attr="joinpath"), args=pieces):
            return join("/", base, *pieces)
        case ast.Call(args=pieces) if _called(node) in _JOINERS and pieces:
            return join("/", *pieces)
    if unknown is not None:
        unknown.append(node)
    return "*"


def _called(node: ast.Call) -> str:
    return getattr(node.func, "attr", None) or getattr(node.func, "id", "")


def _writes(call: ast.Call) -> bool:
    arguments = [*call.args, *(keyword.value for keyword in call.keywords if keyword.arg == "mode")]
    return any(re.fullmatch("[wax][bt]?", _pattern(argument)) for argument in arguments)


def _on_import(node: ast.stmt) -> list[ast.stmt]:
    if isinstance(node, ast.If) and ast.unparse(node.test) == "__name__ == '__main__'":
        return node.orelse
    return [node]
