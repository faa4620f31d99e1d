"""Quantify: metabolites, or lines."""

from mrscore.ui.shell.frame import page
from mrscore.ui.quantify.lines import lines_page
from mrscore.ui.quantify.metabolites import metabolites_page, suits_a_basis
from mrscore.ui.shell import controls
from mrscore.ui.shell.record import record
from mrscore.ui.shell.working import working_scan

PURPOSE = "Measure each metabolite or line: how much there is, and how sure that is."

with page("Quantify", PURPOSE, side_px=390) as screen:
    work, mode = working_scan(screen, "brain"), "Lines"
    if work.scan.facts.has_basis:
        help_text = "Metabolites are whole chemicals, with all of their peaks. Lines are single peaks, whatever they hold."
        first = "Metabolites" if suits_a_basis(work.whole or work.scan) else "Lines"
        with screen.share:
            mode = controls.buttons(
                "Measure",
                work.source.key("quantify_tab"),
                help_text,
                ("Metabolites", "Lines"),
                first,
                label_visibility="collapsed",
            )
        record().controls["quantify_tab"] = mode
    (metabolites_page if mode == "Metabolites" else lines_page)(screen, work)
