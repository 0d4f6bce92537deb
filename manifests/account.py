"""How a corpus was read: what was taken for each role, and why."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Choice:
    """Such as `Choice("subject", "column 'patient'", "by its name")`."""

    role: str
    taken: str
    why: str = ""

    def __str__(self) -> str:
        return f"{self.taken} ({self.why})" if self.why else self.taken


@dataclass(frozen=True)
class Account:
    """`source` is the path that was given, and `reader` the kind of corpus that it was read as."""

    source: str
    reader: str
    choices: tuple[Choice, ...]

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> "Account":
        return cls(stored["source"], stored["reader"], tuple(Choice(**choice) for choice in stored["choices"]))

    @property
    def title(self) -> str:
        return f"How {self.source} was read, as {self.reader}"


def describe_accounts(accounts: Sequence[Account]) -> str:
    """A block of text for each corpus."""
    lines = []
    for account in accounts:
        width = max((len(choice.role) for choice in account.choices), default=0)
        lines.append(f"{account.title}:")
        lines += [f"  {choice.role:{width}}  {choice}" for choice in account.choices]
    return "\n".join(lines)
