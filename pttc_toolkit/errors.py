"""The toolkit's error and warning, and help with their wording."""

import difflib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """A file, table or argument cannot be used. The message names the place and the cause."""


class PttcWarning(UserWarning):
    """A result may mislead. The message names the cause and the remedy."""


def warn(message: str) -> None:
    """Issue a `PttcWarning`."""
    warnings.warn(message, PttcWarning, stacklevel=3)


def suggest(word: object, known: Iterable[object]) -> str:
    """A question that offers the known word nearest to ``word``, or nothing."""
    spelled = {str(name).lower(): str(name) for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), spelled, n=1, cutoff=0.6)
    return f" Did you mean '{spelled[nearest[0]]}'?" if nearest else ""


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join items with commas, and count those beyond the first few."""
    words = [str(item) for item in items]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put ``place`` before the message of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
