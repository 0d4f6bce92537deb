"""How a corpus was read: what was taken for each role, and why."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

ROLES = (
    *("table", "encoding", "sheets", "pattern", "join", "path", "files", "lists", "marks"),
    *("subject", "links", "case", "label", "classes", "sound", "spans", "time", "split", "fold"),
)
"""The order in which they are shown."""


@dataclass(frozen=True)
class Choice:
    """Such as `Choice("subject", "column 'patient'", "by its name")`.

    `detail` may name files and folders, so a report that is passed on leaves it out.
    """

    role: str
    taken: str
    why: str = ""
    detail: str = ""

    def __str__(self) -> str:
        remark = "; ".join(filter(None, [self.why, self.detail]))
        return f"{self.taken} ({remark})" if remark else self.taken


@dataclass(frozen=True)
class Account:
    """`source` is the path that was given, and `reader` the kind of corpus that it was read as."""

    source: str
    reader: str
    choices: tuple[Choice, ...]

    @classmethod
    def of(cls, source: str, reader: str, choices: Iterable[Choice]) -> "Account":
        """Of two choices for one role, the later counts."""
        by_role = {choice.role: choice for choice in choices}
        roles = [role for role in dict.fromkeys([*ROLES, *by_role]) if role in by_role]
        return cls(source, reader, tuple(by_role[role] for role in roles))

    @property
    def title(self) -> str:
        return f"How {self.source} was read (reader: {self.reader})"


def describe_accounts(accounts: Sequence[Account]) -> str:
    """A block of text for each corpus."""
    lines = []
    for account in accounts:
        width = max((len(choice.role) for choice in account.choices), default=0)
        lines.append(f"{account.title}:")
        lines += [f"  {choice.role:{width}}  {choice}" for choice in account.choices]
    return "\n".join(lines)
