"""Messages that keep their parts, so that the command can spell an option as its flag."""

from typing import NamedTuple, Self


class Option(NamedTuple):
    """An option as a message names it: n, n=3, or with a space for `sign`, method 'flow'."""

    name: str
    value: object = None
    sign: str = "="

    def __str__(self) -> str:
        return self.name if self.value is None else f"{self.name}{self.sign}{self.value!r}"


class Message(str):
    """The text of an error. To all but the command it is plain text, and it pickles as such."""

    parts: tuple[str | Option, ...]

    def __new__(cls, *parts: str | Option) -> Self:
        message = super().__new__(cls, "".join(map(str, parts)))
        message.parts = parts
        return message

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        return str, (str(self),)


def method_error(method: str, problem: str) -> ValueError:
    """For a solver that was asked for by name, and cannot do the job."""
    asked = Option("method", method, " ")
    advised = Option("method", "auto")
    return ValueError(Message(asked, f" {problem}; use ", advised))
