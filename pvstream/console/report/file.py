"""A report as one HTML file, which holds its own styles, font and scripts and may load nothing else."""

import base64
import hashlib
from collections.abc import Sequence

from pvstream.console.api.reports import Report
from pvstream.console.rendering import STATIC, plotly_script, templates
from pvstream.console.report.owner import together
from pvstream.settings import Settings


def report_file(name: str, reports: Sequence[Report], errors: dict[str, str], settings: Settings) -> str:
    """`errors` say, by plant, why its analysis failed."""
    font = f"data:font/woff2;base64,{base64.b64encode((STATIC / 'vendor' / 'inter.woff2').read_bytes()).decode()}"
    style = "".join((STATIC / f"{sheet}.css").read_text("utf-8") for sheet in ("font", "console", "parts"))
    script = "\n".join(path.read_text("utf-8") for path in (plotly_script(), STATIC / "charts.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src data: blob:; script-src 'sha256-{digest}'; style-src 'unsafe-inline'"
    ordered = sorted(reports, key=lambda report: -(report.summary.total.lost_money or 0))
    parts = {"style": style.replace("inter.woff2", font), "script": script, "policy": policy}
    whole = {"whole": together([report.owner for report in reports]), "days": settings.analysis.horizon_days}
    page = templates(settings).get_template("report_file.html")
    return page.render(parts | whole, name=name, reports=ordered, errors=errors)
