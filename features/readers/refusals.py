"""The input errors that some caller of the reader tells apart from the others."""

from wattahead.errors import InputError


class NoDataError(InputError):
    """A table holds nothing that can be read. Another table in the same file still may."""


class NoTableError(NoDataError):
    """There is no header above a column of times, as on a workbook's cover sheet."""


class UnknownColumnsError(NoDataError):
    """No header of a table has a known meaning."""


class DateOrderError(InputError):
    """Dates may have the day or the month first."""


class EndStampsError(InputError):
    """The clock changes in a file show that its stamps mark the end, and no option says so."""
