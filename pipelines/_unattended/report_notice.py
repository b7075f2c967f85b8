"""Add or remove a notice that the HTML report is out of date. Removing it restores the bytes that DVC recorded."""

import re
from contextlib import suppress

from pulsetrace.files import atomic_file
from pulsetrace.reporting.paths import REPORT

_NOTICE = (
    b'<p id="out-of-date" role="alert" style="position:sticky;top:0;z-index:99;margin:0;padding:1em;'
    b'background:#a4161a;color:#fff"><strong>This report is out of date.</strong> A later run has failed, '
    b"is in doubt, or has not finished. <kbd>pulsetrace audit --runs</kbd> says how each scheduled run ended.</p>"
)
_ANY_NOTICE = re.compile(rb'<p id="out-of-date".*?</p>')
_BODY = re.compile(rb"<body[^>]*>")


def mark_report(*, out_of_date: bool) -> None:
    if not REPORT.is_file():
        return
    before = REPORT.read_bytes()
    after = _ANY_NOTICE.sub(b"", before, count=1)
    if out_of_date:
        at = body.end() if (body := _BODY.search(after)) else len(after)
        after = after[:at] + _NOTICE + after[at:]
    if after == before:
        return
    try:
        with atomic_file(REPORT) as partial:  # never in place: the file may be a link into DVC's cache
            partial.write_bytes(after)
    except OSError:  # there is no room for the notice, so delete the report; DVC's cache still has it
        with suppress(OSError):
            REPORT.unlink()
