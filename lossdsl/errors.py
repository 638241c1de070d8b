"""The one root exception, and the wording that all messages share."""

import difflib
import re
from collections.abc import Container, Iterable


class Error(Exception):
    """A mistake in a model, a network or an option.

    The message names the place, the cause and the fix.
    """

    __module__ = "lossdsl"
    # For a fault in a text: the text's name, and where the fault starts and ends in it.
    _place: tuple[str, int, int] | None = None

    def _render_traceback_(self) -> list[str]:
        """A notebook shows the message alone."""
        return printable(self).splitlines()


class NoOperatingPoint(Error):
    """The input is valid, but the solution or power flow that a model starts from was not found."""


# Words that differ in these parts are no slips for each other, however alike they look.
_CONTRASTS = re.compile(r"[0-9]+|min|max|deg|rad$|^[ad]c|^(?:un|non)(?=...)|^[pqv](?=_?m(?:in|ax))")


def suggest(word: str, known: Iterable[str], noun: str = "names") -> str:
    """The fix for a misspelt word: the known ones that it may be a slip for, or else the list of them."""
    choices = list(dict.fromkeys(known))
    if question := did_you_mean(word, choices):
        return question
    if not choices:
        return f"There are no {noun} here."
    return f"The {noun} here are {enumerate_some((f'`{choice}`' for choice in choices), limit=30)}."


def did_you_mean(word: str, known: Iterable[str]) -> str:
    """Empty if the word is a slip for none of the known ones."""
    near = enumerate_some(f"`{choice}`" for choice in _nearest(word, list(known)))
    return f"Did you mean {near.replace('` and `', '` or `')}?" if near else ""


def _nearest(word: str, choices: list[str]) -> list[str]:
    word = word.lower()
    by_lower_case = {choice.lower(): choice for choice in reversed(choices)}
    if word in by_lower_case:
        return [by_lower_case[word]]
    if len(word) < 3:  # `I` is no slip for `Vi`, nor `P` for `pi`.
        return []
    close = difflib.get_close_matches(word, by_lower_case, n=20, cutoff=0.65)
    likeness = {
        choice: difflib.SequenceMatcher(None, choice, word).ratio()
        for choice in close
        if not means_another(word, choice) and not _has_more(word, choice, by_lower_case)
    }
    near = [choice for choice in likeness if likeness[choice] == max(likeness.values())]
    if not near:
        near = [choice for choice in by_lower_case if choice.startswith(word)]
    return [by_lower_case[choice] for choice in sorted(near)] if len(near) <= 4 else []


def means_another(word: str, known: str) -> bool:
    """Whether two like words name different things, as `dcopf` and `acopf` do, or `case31` and `case30`."""
    mine, theirs = _CONTRASTS.findall(word.lower()), _CONTRASTS.findall(known.lower())
    return not set(mine) <= set(theirs)


def _has_more(word: str, choice: str, known: Container[str]) -> bool:
    """Whether the word adds to the choice what must not be dropped: `rating_mw`, `flow²x`, or `rflow` for a product."""
    rest = word.removeprefix(choice) if word.startswith(choice) else word.removesuffix(choice)
    return rest != word and (rest in known or not rest.isascii() or (len(rest) > 1 and rest != "es"))


def enumerate_some(items: Iterable[object], limit: int = 5) -> str:
    """`1, 2 and 3`, or `1, 2, 3 and 97 more`."""
    words = [str(item) for item in items]
    if len(words) > limit + 1:
        words[limit:] = [f"{len(words) - limit} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def name_some(noun: str, ids: Iterable[object]) -> str:
    """`line 4`, or `lines 4, 7 and 9`."""
    ids = list(ids)
    return f"{noun if len(ids) == 1 else _plural(noun)} {enumerate_some(ids)}"


def count_of(count: int, noun: str) -> str:
    """`1 bus`, or `2,000 buses`."""
    return f"{count:,} {noun if count == 1 else _plural(noun)}"


def _plural(noun: str) -> str:
    if noun == "index":
        return "indices"
    return noun + ("es" if noun.endswith("s") else "s")


def unreadable(path: object, error: OSError) -> Error:
    return Error(f"{path}: cannot read the file: {error.strerror}\nCheck the path and its permissions.")


def install_hint(extra: str, *packages: str) -> str:
    """The command that installs a missing optional dependency."""
    return f"Install it with `pip install {' '.join(packages)}` (the `{extra}` extra of lossdsl)."


def printable(text: object) -> str:
    """A user's text with no control characters, which a terminal would obey."""
    return "".join(letter if letter.isprintable() or letter in "\n\t" else "?" for letter in str(text))
