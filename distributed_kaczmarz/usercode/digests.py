"""Hash texts, and hash Python source by its syntax tree.

A trial's key includes a digest of the user's source files, so that an edit makes the trial run again. An edit
to a comment, a docstring or the layout should not, and neither should a new version of Python. So the digest
is made from the syntax tree, serialised in a form that is the same in every version. That of `ast.dump` is
not.

These digests are stored in results folders, and `digest` also makes every trial's id and seeds. Neither
function may ever change its result.
"""

import ast
from hashlib import blake2b

# Fields of a node that follow from its position, or that do not affect what the code does.
_IGNORED_FIELDS = frozenset({"ctx", "kind", "type_comment", "type_ignores"})


def digest(*texts: object) -> str:
    """Hash the `str` of each argument, and return 16 hexadecimal digits."""
    content = "\n".join(map(str, texts)).encode(errors="backslashreplace")
    return blake2b(content, digest_size=8).hexdigest()


def syntax_digest(tree: ast.AST) -> str:
    """Hash a syntax tree, without its docstrings."""
    tokens: list[str] = []
    _serialise(tree, tokens)
    return digest(" ".join(tokens))


def is_docstring(node: object) -> bool:
    """Return True for a statement that is only a string, wherever it stands."""
    if not isinstance(node, ast.Expr):
        return False
    return isinstance(node.value, ast.Constant) and type(node.value.value) is str


def _serialise(node: object, tokens: list[str]) -> None:
    """Append the tokens of a node, or of a plain value in one of its fields.

    For example, `a + 1` gives: BinOp( left= Name( id= 'a' ) op= Add( ) right= 1 ).
    """
    if isinstance(node, ast.Constant):
        tokens.append(ascii(node.value))
    elif isinstance(node, ast.JoinedStr):
        tokens.append("f(")
        for piece in node.values:
            if isinstance(piece, ast.Constant):
                # One token for each character, as versions cut an f-string's text at different places.
                tokens.extend(ascii(character) for character in str(piece.value))
            else:
                _serialise(piece, tokens)
        tokens.append(")")
    elif isinstance(node, ast.AST):
        tokens.append(f"{type(node).__name__}(")
        for name in node._fields:
            children = _field_values(node, name)
            if children:  # an empty field leaves no trace, since new versions of Python add such fields
                tokens.append(f"{name}=")
                for child in children:
                    _serialise(child, tokens)
        tokens.append(")")
    else:
        tokens.append(ascii(node))


def _field_values(node: ast.AST, name: str) -> list[object]:
    """List the values in one field of a node that count towards the digest."""
    value = getattr(node, name, None)
    if value is None or name in _IGNORED_FIELDS:
        return []
    if isinstance(value, list):
        return [item for item in value if not is_docstring(item)]
    return [value]
