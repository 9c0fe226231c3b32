"""The facts of a report as one web page, with no script and nothing to fetch."""

from collections.abc import Iterable, Sequence
from html import escape
from typing import Any

from obikmer.runtime.watching.display import count_text, rate_text, size_text, time_text

_STYLE = """
:root { color-scheme: light dark; --ink: #1d2530; --soft: #5d6878; --line: #dde2e8; --paper: #fff;
  --running: #1f6feb; --done: #1a7f4b; --bad: #c2372c; --second: #b46a00 }
@media (prefers-color-scheme: dark) { :root { --ink: #e3e8ef; --soft: #98a3b3; --line: #333c48;
  --paper: #14181e; --running: #6aa5ff; --done: #4cc38a; --bad: #ff8177; --second: #f0b04f } }
body { font: 15px/1.45 system-ui, sans-serif; color: var(--ink); background: var(--paper);
  max-width: 68rem; margin: 2rem auto; padding: 0 1rem }
h1 { font-size: 1.6rem; margin: 0 } h2 { font-size: 1.05rem; margin: 1.8rem 0 .4rem }
h1 span { font-size: 1rem; margin-left: .6rem } p { margin: .3rem 0 }
.soft, th, dt { color: var(--soft); font-weight: normal }
.running { color: var(--running) } .done { color: var(--done) }
.failed, .interrupted, .stopped { color: var(--bad) }
.error { border-left: 4px solid var(--bad); padding: .4rem .8rem; margin-top: 1rem; white-space: pre-wrap }
dl { display: flex; flex-wrap: wrap; gap: .8rem 2.4rem; margin: 1.4rem 0 0 }
dd { margin: 0; font-size: 1.25rem }
.scroll { overflow-x: auto } table { border-collapse: collapse; width: 100% }
th, td { text-align: left; padding: .3rem 1rem .3rem 0; border-bottom: 1px solid var(--line);
  vertical-align: top; font-variant-numeric: tabular-nums }
td, li, .error, .names { overflow-wrap: anywhere } .pairs td:first-child { width: 14rem }
.phases td, .sizes td:last-child { white-space: nowrap }
progress { width: 8rem; accent-color: currentColor; vertical-align: middle }
svg { width: 100%; height: 7rem; display: block; border: 1px solid var(--line) }
polyline { fill: none; stroke: currentColor; stroke-width: 2; vector-effect: non-scaling-stroke }
.second { color: var(--second) } ul { margin: 0; padding-left: 1.2rem }
"""
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_PHASE_COLUMNS = ("Phase", "Progress", "Size", "Throughput", "Time", "Time left", "Tasks")
_SKEW_COLUMNS = ("Phase", "Median task", "90th percentile", "Longest", "Longest / median")


class _Markup(str):
    """HTML. Any other string in a table is text, and is escaped."""


def page(facts: dict[str, Any]) -> str:
    """The page reloads itself for as long as the command runs."""
    title, status = escape(f"obikmer {facts['command'] or ''}".strip()), facts["status"]
    phases, lost = facts["phases"], facts["lost_workers"]
    parts = [
        '<!doctype html><html lang="en"><head><meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        '<meta http-equiv="refresh" content="3">' * (status == "running"),
        f"<title>{title}: {status}</title><style>{_STYLE}</style></head><body>",
        f'<h1>{title}<span class="{status}">{status}</span></h1>',
        f'<p class="soft">Version {facts["version"]}. Started {_moment(facts["started"])}; '
        f"this page was written {_moment(facts['updated'])}.</p>",
        f'<p class="error">{escape(facts["error"])}</p>' if facts["error"] else "",
        _headlines(facts),
        _section("Phases", _table(_PHASE_COLUMNS, map(_phase_row, phases), "phases")),
        _section("Task skew", _table(_SKEW_COLUMNS, [_skew_row(p) for p in phases if p["tasks_done"] > 1])),
        _section("Warnings", _bullets(facts["warnings"]), facts["warnings"], facts["n_warnings"]),
        _section("Memory", _memory_chart(facts)),
        _section("Threads", _threads_chart(facts)),
        _section(
            "Lost workers",
            _table(("Worker", "Lost after", "Tasks that it held"), map(_lost_row, lost)),
            lost,
            facts["n_lost_workers"],
        ),
        _section("Result", _result(facts["result"])),
        _section("Arguments", _pairs(facts["arguments"])),
        _section("Samples", _names(facts["samples"]), facts["samples"], facts["n_samples"]),
        _section(
            "Inputs",
            _table(("File", "Size"), map(_input_row, facts["inputs"]), "sizes"),
            facts["inputs"],
            facts["n_inputs"],
        ),
        "</body></html>\n",
    ]
    return "\n".join(filter(None, parts))


def _moment(stamp: str) -> str:
    return stamp.replace("T", " ").replace("Z", " UTC")


def _headlines(facts: dict[str, Any]) -> str:
    memory, limit = facts["memory"], facts["memory"]["limit_bytes"]
    figures = {"Time": time_text(facts["seconds"])}
    if facts["n_inputs"]:
        figures["Input"] = f"{size_text(facts['input_bytes'])} in {count_text(facts['n_inputs'], 'file')}"
    figures["Peak memory"] = size_text(memory["peak_bytes"]) + (f" of {size_text(limit)}" if limit else "")
    figures["Threads"] = f"{facts['threads']:,}"
    if facts["scheduler"]:
        figures["Workers"] = f"{facts['workers']:,}"
        figures["Lost, retired"] = f"{facts['n_lost_workers']:,}, {facts['n_retired_workers']:,}"
    retries = f" ({facts['retries']:,} retries)" if facts["retries"] else ""
    figures["Requests"] = f"{facts['requests']:,}{retries}"
    if facts["requests"]:
        figures["Received, sent"] = f"{size_text(facts['bytes_read'])}, {size_text(facts['bytes_written'])}"
    figures["Warnings"] = f"{facts['n_warnings']:,}"
    items = (f"<div><dt>{name}</dt><dd>{value}</dd></div>" for name, value in figures.items())
    return f"<dl>{''.join(items)}</dl>"


def _section(title: str, body: str, listed: Sequence[Any] = (), count: int = 0) -> str:
    more = f'<p class="soft">And {count - len(listed):,} more.</p>' * (count > len(listed))
    return body and f"<h2>{title}</h2>{body}{more}"


def _table(columns: Sequence[str], rows: Iterable[Sequence[str]], kind: str = "") -> str:
    def line(tag: str, texts: Sequence[str]) -> str:
        marked = (text if isinstance(text, _Markup) else escape(text) for text in texts)
        return f"<tr>{''.join(f'<{tag}>{text}</{tag}>' for text in marked)}</tr>\n"

    body = "".join(line("td", row) for row in rows)
    return body and f'<div class="scroll"><table class="{kind}">{line("th", columns)}{body}</table></div>'


def _bullets(texts: list[str]) -> str:
    return f"<ul>{''.join(f'<li>{escape(text)}</li>' for text in texts)}</ul>" if texts else ""


def _names(texts: list[str]) -> str:
    return f'<p class="names">{escape(", ".join(texts))}</p>' if texts else ""


def _result(result: dict[str, Any]) -> str:
    """Its figures, and then a table for each list of records in it."""
    tables = {name: v for name, v in result.items() if isinstance(v, list) and v and isinstance(v[0], dict)}
    return _pairs({name: value for name, value in result.items() if name not in tables}) + "".join(
        _table(list(rows[0]), ([_text(value) for value in row.values()] for row in rows))
        for rows in tables.values()
    )


def _text(value: Any) -> str:
    if isinstance(value, list):
        return ", ".join(map(_text, value))
    return f"{value:,}" if type(value) is int else str(value)


def _pairs(values: dict[str, Any]) -> str:
    given = [
        (name, value) for name, value in values.items() if value is not False and value not in (None, [])
    ]
    return _table((), [(name, _text(value)) for name, value in given], "pairs")


def _phase_row(phase: dict[str, Any]) -> list[str]:
    fraction, status, left = phase["fraction"], phase["status"], phase["seconds_left"]
    value = "" if fraction is None else f' value="{fraction:.4f}"'
    words = f"{int(100 * fraction)}%" if status == "running" and fraction is not None else status
    in_bytes = phase["bytes_done"] is not None
    rate = phase["bytes_per_second"] if in_bytes else phase["tasks_per_second"] * (phase["tasks_done"] > 1)
    return [
        phase["name"],
        _Markup(f'<span class="{status}"><progress{value}></progress> {words}</span>'),
        size_text(phase["bytes"] or phase["bytes_done"]) if in_bytes else "",
        rate_text(rate, in_bytes) if rate else "",
        time_text(phase["seconds"]),
        time_text(left) if left else "",
        f"{phase['tasks_done']:,} of {phase['tasks']:,}"
        if phase["tasks"]
        else f"{phase['tasks_done'] or ''}",
    ]


def _skew_row(phase: dict[str, Any]) -> list[str]:
    times = [phase["task_seconds"][name] for name in ("median", "p90", "longest")]
    texts = [time_text(seconds) if seconds >= 1 else f"{1000 * seconds:.0f} ms" for seconds in times]
    return [phase["name"], *texts, f"{phase['skew'] or 1:,.1f}"]


def _lost_row(lost: dict[str, Any]) -> list[str]:
    return [lost["worker"], time_text(lost["seconds"]), f"{lost['tasks']:,}"]


def _input_row(source: dict[str, Any]) -> list[str]:
    return [source["name"], "" if source["bytes"] is None else size_text(source["bytes"])]


def _memory_chart(facts: dict[str, Any]) -> str:
    series = {"process_bytes": "this process"}
    if facts["memory"]["peak_worker_bytes"]:
        series["worker_bytes"] = "the fullest worker"
    top = max((reading[key] for reading in facts["readings"] for key in series), default=0)
    return _chart(facts["readings"], series, top, size_text(top))


def _threads_chart(facts: dict[str, Any]) -> str:
    top = facts["most_threads"] if facts["scheduler"] else 0
    return _chart(facts["readings"], {"threads": "threads of all workers"}, top, f"{top:,}")


def _chart(readings: list[dict[str, Any]], series: dict[str, str], top: int, top_text: str) -> str:
    if len(readings) < 2 or not top:
        return ""
    end, lines, legend = readings[-1]["seconds"], "", []
    for (key, name), colour in zip(series.items(), ("running", "second"), strict=False):
        points = " ".join(f"{1000 * r['seconds'] / end:.0f},{98 - 92 * r[key] / top:.1f}" for r in readings)
        lines += f'<polyline class="{colour}" points="{points}"/>'
        legend.append(f'<span class="{colour}">{name}</span>')
    return (
        f'<svg viewBox="0 0 1000 100" preserveAspectRatio="none">{lines}</svg>'
        f'<p class="soft">From 0 to {top_text}, over {time_text(end)}: {" and ".join(legend)}.</p>'
    )
