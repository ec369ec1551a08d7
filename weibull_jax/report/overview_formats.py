"""The overview in Markdown, HTML and LaTeX. Each is empty if there is no contest."""

from weibull_jax.report.overview import Overview
from weibull_jax.report.text import html, latex, markdown


def markdown_overview(overview: Overview) -> str:
    lines = []
    for contest in overview.contests:
        lines += [f"**{markdown(contest.title.strip())}**", "", markdown(contest.verdict), ""]
        if contest.lines:
            header, *body = (list(map(markdown, line)) for line in (contest.header, *contest.lines))
            rule = [":--"] + ["--:"] * (len(header) - 1)
            lines += [*(f"| {' | '.join(cells)} |" for cells in (header, rule, *body)), ""]
    if overview.notes:
        lines += [*(f"- {markdown(note)}" for note in overview.notes), ""]
    return "".join(f"{line}\n" for line in lines)


def html_overview(overview: Overview) -> str:
    lines = []
    for contest in overview.contests:
        lines += [f"<h2>{html(contest.title)}</h2>", f"<p>{html(contest.verdict)}</p>"]
        if not contest.lines:
            continue
        key, *others = map(html, contest.header)
        headings = "".join(f'<th scope="col">{heading}</th>' for heading in others)
        lines.append(
            f'<div class="wide"><table>\n<thead><tr><th class="key">{key}</th>{headings}</tr></thead>'
        )
        lines.append("<tbody>")
        for name, *figures in contest.lines:
            entries = "".join(f"<td>{html(figure)}</td>" for figure in figures)
            lines.append(f'<tr><th scope="row">{html(name)}</th>{entries}</tr>')
        lines.append("</tbody></table></div>")
    if overview.notes:
        lines += ['<ul class="notes">', *(f"<li>{html(note)}</li>" for note in overview.notes), "</ul>"]
    return "\n".join(lines)


def latex_overview(overview: Overview) -> str:
    if not overview.contests:
        return ""
    lines = [r"\begingroup\raggedright"]
    for contest in overview.contests:
        lines += [rf"\subsection*{{{latex(contest.title)}}}", rf"{latex(contest.verdict)}\par"]
        if not contest.lines:
            continue
        header, *body = (
            " & ".join([rf"\raggedright {latex(name)}", *map(latex, figures)]) + r" \tabularnewline"
            for name, *figures in (contest.header, *contest.lines)
        )
        lines.append(r"\begingroup\footnotesize\setlength{\tabcolsep}{3pt}")
        lines.append(rf"\begin{{longtable}}{{p{{0.33\textwidth}}{'r' * (len(contest.header) - 1)}}}")
        lines += [r"\toprule", header, r"\midrule", r"\endhead", *body, r"\bottomrule"]
        # longtable takes a table's number even with no caption.
        lines.append(r"\end{longtable}\addtocounter{table}{-1}\endgroup")
    lines += [r"\footnotesize", *(rf"\noindent {latex(note)}\par" for note in overview.notes)]
    # A new page, or the first table would float above the answer.
    return "\n".join([*lines, r"\endgroup\clearpage", "", ""])
