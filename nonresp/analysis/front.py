"""A report's front matter."""

from nonresp.options import Names, Options


class FrontMatter(Options):
    """Who issues the report, and how it looks. Text is shown as typed.

    Parameters
    ----------
    author : str or list of str
        The report's authors.
    organization : str
        The organization that issues the report.
    date : str
        The report's date, in any form. By default the report has no date.
    number : str
        The report's number in a series.
    logo : str
        A PNG, JPEG or SVG file, relative to the analysis.
    word_template : str
        A .docx or .dotx file, whose styles, margins, headers and footers the Word report takes.
    """

    author: Names = ()
    organization: str | None = None
    date: str | None = None
    number: str | None = None
    logo: str | None = None
    word_template: str | None = None
