"""Results that hold no estimates of their own, and are saved field by field."""

from __future__ import annotations

from typing import Any, ClassVar

from factorpricing.base import persistence
from factorpricing.inputs.types import File
from factorpricing.reporting.summary import Summary


class Record:
    """A frozen dataclass whose fields are part of the saved format."""

    __dataclass_fields__: ClassVar[dict[str, Any]]

    def save(self, fname: File) -> None:
        """Save for `factorpricing.load`.

        Parameters
        ----------
        fname : path or open binary file
            A failed save leaves an existing file as it was.
        """
        persistence.save(self, fname)

    def __reduce__(self) -> tuple[Any, ...]:
        fields = {name: getattr(self, name) for name in self.__dataclass_fields__}
        return persistence.restore_record, (
            persistence.FORMAT_VERSION,
            type(self),
            persistence.to_plain(fields),
        )

    def summary(self) -> Summary:
        """The findings as text, HTML, LaTeX or CSV."""
        raise NotImplementedError

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()
