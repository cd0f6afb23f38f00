"""Plain text as LaTeX source, for tables and for figures that LaTeX typesets."""

import re
import unicodedata

_GREEK = "αβγδζηθικμνξπρστυφχψωΓΔΘΞΠΣΥΦΨΩ"  # LaTeX spells these as Unicode does.
_NAMES = {letter: unicodedata.name(letter).split()[-1] for letter in _GREEK}
_IN_MATHS = {
    x: "\\" + (name.title() if x.isupper() else name.lower()) for x, name in _NAMES.items()
}
_IN_MATHS |= {"λ": r"\lambda", "Λ": r"\Lambda", "ε": r"\varepsilon", "ℓ": r"\ell", "∞": r"\infty"}
_IN_MATHS |= {"≥": r"\ge", "≈": r"\approx", "√": r"\surd"}
_IN_MATHS |= {"×": r"\times", "−": "-", "‖": r"\|", "≤": r"\le", "∝": r"\propto", "±": r"\pm"}
_IN_MATHS |= {"²": "^2", "ᵀ": r"^\top", "₀": "_0", "₁": "_1", "₂": "_2", "½": r"\frac12"}
_IN_MATHS |= {"¼": r"\frac14", "<": "<", ">": ">", "|": "|", "*": "{*}"}
_ESCAPES = {letter: f"${maths}$" for letter, maths in _IN_MATHS.items()}
_ESCAPES |= {letter: f"\\{letter}" for letter in "&%$#_{}"} | {"–": "--", "[": "{[}"}
_ESCAPES |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}


def latex(text: str) -> str:
    """Nothing in it is read as a command. 1e-10 becomes a power of ten."""
    source = text.translate(str.maketrans(_ESCAPES))
    return re.sub(r"(?<![\w.=])1e(-\d+)\b", r"$10^{\1}$", source)
