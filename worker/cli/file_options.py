"""The flags of every command that reads files."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Annotated, Any

from worker.cli.flags import Flags
from worker.cli.help import FILES, option

if TYPE_CHECKING:
    from worker.files import FileOptions


@dataclass(frozen=True, kw_only=True)
class FileFlags(Flags):
    """Each is named as the field of `FileOptions` that it sets."""

    encoding: Annotated[str | None, option(FILES, "NAME", "The text's code page, such as cp1251.")] = None
    delimiter: Annotated[str | None, option(FILES, "MARK", "What parts a CSV's cells, or `tab`.")] = None
    decimal: Annotated[str | None, option(FILES, "MARK", "The decimal mark: `.` or `,`.")] = None
    date_order: Annotated[str | None, option(FILES, "ORDER", "How to read 01/02/03: dmy, mdy or ymd.")] = None
    time_column: Annotated[str | None, option(FILES, "NAME", "The column that holds the time.")] = None
    label_columns: Annotated[str | None, option(FILES, "LIST", "The columns that tell series apart: host,gpu.")] = None
    file_timezone: Annotated[
        str | None, option(FILES, "ZONE", "The zone of a file's times that have none. Default: UTC.")
    ] = None
    file_interval: Annotated[str | None, option(FILES, "TIME", "Between the rounds of a log without times: 5s.")] = None
    file_start: Annotated[str | None, option(FILES, "TIME", "When a log without times or dates begins.")] = None

    def file_options(self, **others: Any) -> "FileOptions":
        """Raises DriftbandError."""
        from worker.files import FileOptions

        return FileOptions(**self.named([field.name for field in fields(FileOptions)]) | others)
