"""Command-line options that pick from a list of names."""
import argparse
from collections.abc import Callable, Iterable


def selection_of(names: Iterable[str]) -> Callable[[str], list[str]]:
    """An argparse type for `A,B/C`, where `A` stands for the name A and for all names A/..."""
    known = list(names)

    def select(text: str) -> list[str]:
        chosen = set()
        for word in text.split(","):
            matches = [name for name in known if word in (name, name.partition("/")[0])]
            if not matches:
                raise argparse.ArgumentTypeError(f"no {word!r} among: {', '.join(known)}")
            chosen.update(matches)
        return [name for name in known if name in chosen]

    return select
