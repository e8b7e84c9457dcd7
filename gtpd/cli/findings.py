"""Shows the doctor's findings as they come."""

from collections import Counter
from collections.abc import Iterable, Mapping

from rich.table import Table
from rich.text import Text

from gtpd.cli.screen import cell, show
from gtpd.cli.shell import print_json
from gtpd.daemon.doctor.finding import Finding
from gtpd.errors import GtpdError

_STYLES = {"ok": "green", "warning": "yellow", "failed": "bold red"}


def report_findings(sections: Mapping[str, Iterable[Finding]], note: str, json: bool) -> None:
    levels: Counter[str] = Counter()
    for section, findings in sections.items():
        for number, finding in enumerate(findings):
            levels[finding.level] += 1
            if json:
                print_json({"section": section.lower()} | finding._asdict())
                continue
            if number == 0:
                show(Text(section, "bold"))
            show(_row(finding))
    tally = f"{levels['ok']} ok, {levels['warning']} with a warning, {levels['failed']} failed"
    if not json:
        show(Text(f"\n{note}" if note else ""))
    if levels["failed"]:
        raise GtpdError(f"checks: {tally}")
    if not json:
        show(Text(f"Checks: {tally}"))


def _row(finding: Finding) -> Table:
    row = Table.grid()
    row.add_column(width=10)
    row.add_column(overflow="fold")
    row.add_row(cell(f"  {finding.level}", _STYLES[finding.level]), cell(f"{finding.subject}: {finding.text}"))
    if finding.fix:
        row.add_row("", cell(f"fix: {finding.fix}", "cyan"))
    return row
