"""The part of TeX's mathematics that a label may hold, as TeX again and as MathML.

It is parsed and written anew, never passed through. So it holds no command but those listed here, and
pdflatex, matplotlib and a browser can all set it.
"""

import re
import unicodedata
from functools import cache
from html import escape
from typing import NamedTuple

GREEK = {
    letter: (str.lower if letter.islower() else str.title)(unicodedata.name(letter).split()[-1]).replace(
        "md", "mbd"
    )
    for letter in "αβγδεζηθικλμνξπρστυφχψωΓΔΘΛΞΠΣΦΨΩ"
}  # Unicode spells one of them "lamda"
_LETTERS = {name: letter for letter, name in GREEK.items()} | {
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
_SPELLINGS = {r"\le": r"\leq", r"\ge": r"\geq", r"\ne": r"\neq", r"\ ": r"\,", r"\;": r"\,", "*": r"\ast"}
_SPELLINGS |= {sign: f"\\{name}" for name, sign in (_LETTERS | _SIGNS).items() if not sign.isascii()}
_ACCENTS = {"hat": "^", "bar": "¯", "tilde": "~", "dot": "˙"}
_FONTS = {
    "mathrm": "",
    "mathit": "font-style:italic",
    "mathbf": "font-weight:bold",
    "mathcal": "font-family:cursive",
}
_TOKEN = re.compile(r"\\text\{[A-Za-z0-9 .,-]+\}|\\[A-Za-z]+|\\.|\S")
_LONGEST, _DEEPEST = 200, 4  # far beyond any label, and within what matplotlib's parser takes


class Formula(NamedTuple):
    tex: str
    mathml: str


@cache
def formula(source: str) -> Formula | None:
    """None if `source` is malformed, or goes beyond the subset."""
    tokens = [_SPELLINGS.get(token, token) for token in _TOKEN.findall(source.replace("'", r"^\prime "))]
    try:
        rest = [*reversed([*tokens, "}"])]
        found = _group(rest, 0) if len(source) <= _LONGEST else None
    except (IndexError, ValueError):
        return None
    return None if rest else found


def _group(tokens: list[str], depth: int) -> Formula:
    """Up to and with the closing brace. The next token is the last of `tokens`."""
    parts = [_scripted(tokens, depth)]
    while tokens[-1] != "}":
        parts.append(_scripted(tokens, depth))
    tokens.pop()
    return Formula(
        "".join(part.tex for part in parts), f"<mrow>{''.join(part.mathml for part in parts)}</mrow>"
    )


def _scripted(tokens: list[str], depth: int) -> Formula:
    base = Formula("{}", "<mrow></mrow>") if tokens[-1] in "_^" else _atom(tokens, depth)
    scripts = {}
    while tokens[-1] in "_^":
        if (mark := tokens.pop()) in scripts:
            raise ValueError
        scripts[mark] = _atom(tokens, depth + 1)
    if not scripts:
        return base
    marks = [mark for mark in "_^" if mark in scripts]
    tag = "m" + "".join({"_": "sub", "^": "sup"}[mark] for mark in marks)
    return Formula(
        base.tex + "".join(mark + _braced(scripts[mark]) for mark in marks),
        f"<{tag}>{base.mathml}{''.join(scripts[mark].mathml for mark in marks)}</{tag}>",
    )


def _atom(tokens: list[str], depth: int) -> Formula:
    token = tokens.pop()
    name = token[1:] if token.startswith("\\") else None
    if depth > _DEEPEST:
        raise ValueError
    if token == "{":
        inner = _group(tokens, depth + 1)
        return Formula(f"{{{inner.tex}}}", inner.mathml)
    if re.fullmatch(r"[A-Za-z0-9.]", token):
        return Formula(token, f"<mi>{token}</mi>" if token.isalpha() else f"<mn>{token}</mn>")
    if name in _LETTERS:
        return Formula(token + " " * name.isalpha(), f"<mi>{_LETTERS[name]}</mi>")
    if name in _SIGNS or token in "+-=<>()[],/|!:;":
        sign = _SIGNS[name] if name else escape(token.replace("-", "−"))
        tight = ' lspace="0" rspace="0"' * (sign in "/|‖")
        return Formula(token + " " * token[1:].isalpha(), f'<mo stretchy="false"{tight}>{sign}</mo>')
    if token.startswith(r"\text{"):
        words = token[6:-1]
        return Formula(
            r"\mathrm{" + words.replace(" ", r"\ ") + "}", f"<mtext>{words.replace(' ', '&nbsp;')}</mtext>"
        )
    if name not in (*_ACCENTS, *_FONTS, "sqrt", "frac"):
        raise ValueError
    arguments = [_atom(tokens, depth + 1) for _ in range(1 + (name == "frac"))]
    inner_mathml = "".join(argument.mathml for argument in arguments)
    if name in _ACCENTS:
        mathml = f'<mover accent="true">{inner_mathml}<mo>{_ACCENTS[name]}</mo></mover>'
    elif name in _FONTS:
        upright = inner_mathml.replace("<mi>", '<mi mathvariant="normal">')
        mathml = f'<mrow style="{_FONTS[name]}">{upright}</mrow>'
    else:
        mathml = f"<m{name}>{inner_mathml}</m{name}>"
    return Formula(f"{{{token}{''.join(map(_braced, arguments))}}}", mathml)


def _braced(part: Formula) -> str:
    return part.tex if part.tex.startswith("{") else f"{{{part.tex}}}"
