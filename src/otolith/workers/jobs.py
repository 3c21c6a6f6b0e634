"""A job is a function without arguments. Its errors come back as values, so that they cost no other job its result."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from otolith.errors import InputError, NotApplicableError

Result = TypeVar("Result")
Numbered = tuple[int, Callable[[], Result]]


@dataclass(frozen=True)
class Failure:
    """A job that raised an error or killed its worker. `inapplicable` if it said that it cannot apply."""

    reason: str
    inapplicable: bool = False


WORKER_DIED = Failure("its worker process died, perhaps for want of memory")


def attempt(job: Callable[[], Result]) -> Result | Failure:
    try:
        return job()
    except InputError as error:
        return Failure(str(error), isinstance(error, NotApplicableError))
    except Exception as error:
        return Failure(f"unexpected {type(error).__name__}: {error}")
