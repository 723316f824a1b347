r"""Parse the subset of TeX's mathematics that a label may hold, and write it as TeX and as MathML.

A formula is parsed and written anew, never passed through. So the result holds no command but those listed
here, such as no `\input`, and pdflatex, matplotlib and a browser can all set it.

The parser is a recursive descent, with a function for each rule of this grammar:

    group    = scripted, { scripted }, "}"
    scripted = [ atom ], { ("_" | "^"), atom }          with at most one subscript and one superscript
    atom     = "{", group | letter | digit | sign | \text{words} | command, atom | \frac, atom, atom

The whole formula is a group, to which the closing brace is added.
"""

import re
import unicodedata
from collections import deque
from functools import cache
from html import escape
from typing import NamedTuple


def _greek_name(letter: str) -> str:
    """Return TeX's name for a Greek letter, such as "beta" or "Gamma"."""
    name = unicodedata.name(letter).split()[-1].replace("LAMDA", "LAMBDA")
    return name.lower() if letter.islower() else name.title()


GREEK_NAMES = {letter: _greek_name(letter) for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"}

# The commands without arguments, and what each shows. MathML sets the first as identifiers, and the second
# as operators.
_LETTERS = {name: letter for letter, name in GREEK_NAMES.items()} | {
    "epsilon": "ϵ", "varepsilon": "ε", "phi": "ϕ", "varphi": "φ", "vartheta": "ϑ", "varrho": "ϱ", "ell": "ℓ",
    "infty": "∞", "partial": "∂", "nabla": "∇", "top": "⊤", "%": "%",
    **{name: name for name in ("min", "max", "log", "ln", "exp", "sin", "cos")},
}  # fmt: skip
_SIGNS = {
    "leq": "≤", "geq": "≥", "neq": "≠", "approx": "≈", "sim": "∼", "times": "×", "cdot": "⋅",
    "pm": "±", "in": "∈", "to": "→", "ast": "∗", "star": "⋆", "dagger": "†", "prime": "′", "ldots": "…",
    "sum": "∑", "langle": "⟨", "rangle": "⟩", "lceil": "⌈", "rceil": "⌉", "lfloor": "⌊", "rfloor": "⌋",
    "|": "‖", "{": "{", "}": "}", ",": "\u2009",
}  # fmt: skip
_ASCII_SIGNS = "+-=<>()[],/|!:;"

# Other ways to write those commands. They include the characters themselves, such as "β" and "≤".
_SYNONYMS = {r"\le": r"\leq", r"\ge": r"\geq", r"\ne": r"\neq", r"\ ": r"\,", r"\;": r"\,", "*": r"\ast"}
_SYNONYMS |= {shown: f"\\{name}" for name, shown in (_LETTERS | _SIGNS).items() if not shown.isascii()}

# The commands with an argument, besides \sqrt and \frac: each accent's mark, and each font's CSS.
_ACCENTS = {"hat": "^", "bar": "¯", "tilde": "~", "dot": "˙"}
_FONTS = {
    "mathrm": "",
    "mathit": "font-style:italic",
    "mathbf": "font-weight:bold",
    "mathcal": "font-family:cursive",
}
# The marks of a subscript and a superscript, and their names in MathML's <msub>, <msup> and <msubsup>.
_SCRIPTS = {"_": "sub", "^": "sup"}

# A token is a whole \text{...}, a command, or any one character but a space.
_TOKEN = re.compile(r"\\text\{[A-Za-z0-9 .,-]+\}|\\[A-Za-z]+|\\.|\S")

# Both limits are far beyond any label, and within what matplotlib's parser takes.
_MAX_LENGTH = 200
_MAX_DEPTH = 4


class Formula(NamedTuple):
    """A formula, or a part of one, in both notations."""

    tex: str
    mathml: str


@cache
def parse_formula(source: str) -> Formula | None:
    """Parse the text between two dollars. Return None if it is malformed, or goes beyond the subset."""
    if len(source) > _MAX_LENGTH:
        return None
    source = source.replace("'", r"^\prime ")
    tokens = deque(_SYNONYMS.get(token, token) for token in _TOKEN.findall(source))
    tokens.append("}")
    try:
        formula = _parse_group(tokens, depth=0)
    except (IndexError, ValueError):  # an IndexError means that the tokens ran out
        return None
    if tokens:  # a stray closing brace has ended the formula early
        return None
    return formula


def _parse_group(tokens: deque[str], depth: int) -> Formula:
    """Take tokens up to and including the closing brace of the current group."""
    parts = [_parse_scripted(tokens, depth)]
    while tokens[0] != "}":
        parts.append(_parse_scripted(tokens, depth))
    tokens.popleft()
    tex = "".join(part.tex for part in parts)
    mathml = "".join(part.mathml for part in parts)
    return Formula(tex, f"<mrow>{mathml}</mrow>")


def _parse_scripted(tokens: deque[str], depth: int) -> Formula:
    """Take an atom with its subscript and superscript. The atom may be missing, as in `^{-1}`."""
    base = Formula("{}", "<mrow></mrow>") if tokens[0] in _SCRIPTS else _parse_atom(tokens, depth)
    scripts = {}
    while tokens[0] in _SCRIPTS:
        mark = tokens.popleft()
        if mark in scripts:
            raise ValueError("a double subscript or superscript")
        scripts[mark] = _parse_atom(tokens, depth + 1)
    if not scripts:
        return base

    tex = base.tex
    mathml = base.mathml
    tag = "m"
    for mark, name in _SCRIPTS.items():  # MathML needs the subscript first
        if mark in scripts:
            tex += mark + _in_braces(scripts[mark])
            mathml += scripts[mark].mathml
            tag += name
    return Formula(tex, f"<{tag}>{mathml}</{tag}>")


def _parse_atom(tokens: deque[str], depth: int) -> Formula:
    """Take one symbol, one group in braces, or one command with its arguments."""
    if depth > _MAX_DEPTH:
        raise ValueError("nested too deeply")
    token = tokens.popleft()
    command = token[1:] if token.startswith("\\") else ""
    # A command that ends in a letter needs a space after it, or it would run into the next letter.
    tex = f"{token} " if command.isalpha() else token

    if token == "{":
        group = _parse_group(tokens, depth + 1)
        return Formula(f"{{{group.tex}}}", group.mathml)
    if re.fullmatch("[A-Za-z]", token):
        return Formula(tex, f"<mi>{token}</mi>")
    if re.fullmatch("[0-9.]", token):
        return Formula(tex, f"<mn>{token}</mn>")
    if command in _LETTERS:
        return Formula(tex, f"<mi>{_LETTERS[command]}</mi>")
    if command in _SIGNS:
        return Formula(tex, _mathml_operator(_SIGNS[command]))
    if token in _ASCII_SIGNS:
        return Formula(tex, _mathml_operator(escape(token.replace("-", "−"))))
    if token.startswith(r"\text{"):
        return _upright_text(token.removeprefix(r"\text{").removesuffix("}"))
    return _parse_command(command, tokens, depth)


def _parse_command(command: str, tokens: deque[str], depth: int) -> Formula:
    """Take the arguments of an accent, a font, a root or a fraction."""
    if command not in (*_ACCENTS, *_FONTS, "sqrt", "frac"):
        raise ValueError("not in the subset")
    arguments = [_parse_atom(tokens, depth + 1)]
    if command == "frac":
        arguments.append(_parse_atom(tokens, depth + 1))

    inner = "".join(argument.mathml for argument in arguments)
    if command in _ACCENTS:
        mathml = f'<mover accent="true">{inner}<mo>{_ACCENTS[command]}</mo></mover>'
    elif command in _FONTS:
        upright = inner.replace("<mi>", '<mi mathvariant="normal">')
        mathml = f'<mrow style="{_FONTS[command]}">{upright}</mrow>'
    else:
        mathml = f"<m{command}>{inner}</m{command}>"
    tex = f"\\{command}" + "".join(map(_in_braces, arguments))
    return Formula(f"{{{tex}}}", mathml)


def _mathml_operator(sign: str) -> str:
    spacing = ' lspace="0" rspace="0"' if sign in ("/", "|", "‖") else ""
    return f'<mo stretchy="false"{spacing}>{sign}</mo>'


def _upright_text(words: str) -> Formula:
    tex = words.replace(" ", r"\ ")
    mathml = words.replace(" ", "&nbsp;")
    return Formula(rf"\mathrm{{{tex}}}", f"<mtext>{mathml}</mtext>")


def _in_braces(part: Formula) -> str:
    return part.tex if part.tex.startswith("{") else f"{{{part.tex}}}"
