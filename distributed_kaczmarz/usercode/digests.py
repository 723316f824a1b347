"""Digests of what source code does, so that an edit to a comment or to the layout reruns nothing."""

import ast
from hashlib import blake2b

_NOT_MEANING = frozenset({"ctx", "kind", "type_comment", "type_ignores"})


def digest(*texts: object) -> str:
    return blake2b("\n".join(map(str, texts)).encode(errors="backslashreplace"), digest_size=8).hexdigest()


def syntax_digest(tree: ast.AST) -> str:
    """The same in every version of Python, which `ast.dump` is not."""
    words: list[str] = []
    _spell(tree, words)
    return digest(" ".join(words))


def is_docstring(node: object) -> bool:
    return (
        isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant) and type(node.value.value) is str
    )


def _spell(node: object, words: list[str]) -> None:
    if isinstance(node, ast.Constant):
        words.append(ascii(node.value))
    elif isinstance(node, ast.JoinedStr):
        words.append("f(")
        for piece in node.values:
            if not isinstance(piece, ast.Constant):
                _spell(piece, words)
            else:  # versions cut an f-string's text into pieces at different places
                words.extend(map(ascii, str(piece.value)))
        words.append(")")
    elif isinstance(node, ast.AST):
        words.append(f"{type(node).__name__}(")
        for name in node._fields:
            value = getattr(node, name, None)
            if isinstance(value, list):
                value = [item for item in value if not is_docstring(item)]
            # New versions of Python add empty fields.
            if value is not None and value != [] and name not in _NOT_MEANING:
                words.append(f"{name}=")
                for item in value if isinstance(value, list) else (value,):
                    _spell(item, words)
        words.append(")")
    else:
        words.append(ascii(node))
