"""Numbers as text in a table, with either decimal sign and with or without groups of thousands.

`1,234` means two things. The other numbers of the same file decide, and if they cannot it is refused.
"""

import re
from collections.abc import Iterable

from lossdsl.network.cells import BadCell

_SPACES = " \u00a0\u202f\u2009'’"
_EITHER = re.compile(r"[-+−]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:[1-9][0-9]{{0,2}}(?:[{group}{_SPACES}][0-9]{{3}})+|[0-9]*)"
    return re.compile(rf"[-+−]?{whole}(?:[{decimal}][0-9]*)?(?:[eE][-+]?[0-9]+)?")


_NOTATIONS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


class Notation:
    def __init__(self, texts: Iterable[str], usual: str | None) -> None:
        """`usual` is the decimal sign that the kind of file implies, unless its numbers show another."""
        self.examples: dict[str, str] = {}
        for text in texts:
            fitting = [sign for sign, pattern in _NOTATIONS.items() if pattern.fullmatch(text)]
            if len(fitting) == 1:
                self.examples.setdefault(fitting[0], text)
        self.usual = usual

    def plain(self, text: str) -> str:
        """The number with a decimal point and no groups. Text that is no number is left as it is."""
        fitting = [sign for sign, pattern in _NOTATIONS.items() if pattern.fullmatch(text)]
        if not fitting:
            return text
        if len(self.examples) == 2 and fitting == [","]:
            raise BadCell(
                f"Other numbers here have a decimal point, as in {self.examples['.']}. Use one sign."
            )
        sign = fitting[0]
        if _EITHER.fullmatch(text):
            if len(self.examples) == 1:
                sign = next(iter(self.examples))
            elif not (self.usual == "." and "." in text):
                whole, fraction = re.sub("[.,]", "", text), text.replace(",", ".")
                raise BadCell(f"That may be {whole} or {fraction}0. Write one of these.")
        return re.sub(f"[{',' if sign == '.' else '.'}{_SPACES}]", "", text).replace(",", ".")
