"""The command that writes a whole design study."""

import html
import sys
from argparse import Namespace
from pathlib import Path

import jax

from jaxpareto.cli.answering import open_fit, quantity_of
from jaxpareto.cli.describing import print_json
from jaxpareto.cli.inputs import check_outputs, check_suffix
from jaxpareto.cli.study_answers import Study
from jaxpareto.cli.study_page import StudyPage
from jaxpareto.io.workbooks import workbook_of
from jaxpareto.io.writing import replacing


def study(options: Namespace) -> int:
    """Write a design study of one basin, as an HTML page and a workbook of its tables."""
    page = options.output or str(
        Path(options.fit).with_name(f"{Path(options.fit).stem}-study.html")
    )
    book = options.workbook or str(Path(page).with_suffix(".xlsx"))
    check_suffix("--output", page, "HTML", ".html", ".htm")
    check_suffix("--workbook", book, "an Excel workbook", ".xlsx")
    check_outputs([page, book], [options.fit, options.of, options.exposure])
    fit, _, _ = open_fit(options, daily=True)
    answers = Study.of(jax.random.key(options.seed), fit, quantity_of(options, fit.sites), options)
    written = StudyPage(answers, Path(options.fit).name, html.escape(Path(book).name))
    if not options.quiet:
        print("Simulating levels, storms and losses. That takes a minute or so.", file=sys.stderr)
    with answers.at_work():
        text = written.html()
    content = workbook_of(written.tables)
    with replacing(page) as page_file, replacing(book) as book_file:
        page_file.write(text.encode())
        book_file.write(content)
    if options.json:
        print_json(
            {"summary": written.summary, "problems": answers.problems, "files": [page, book]}
        )
    elif not options.quiet:
        print(*written.summary, f"Wrote {page} and {book}.", sep="\n")
    return 0
