"""What a study prints: who wins, and then the tables if they are short."""

from collections.abc import Iterator

from rich.console import Console
from rich.text import Text

from weibull_jax.report.footnotes import set_aside, warnings
from weibull_jax.report.labelled import Labelled
from weibull_jax.report.labels import TIMES
from weibull_jax.report.overview import Overview, overview
from weibull_jax.report.terminal_tables import RULE, Block, plain_table, table_blocks

MOST_LINES = 150
# No terminal is wide enough to hold this many results in that many lines.
_SURELY_TOO_MANY = 30 * MOST_LINES
_MOST_TARGETS, _MOST_ESTIMATORS = 12, 40


def print_results(
    results: Labelled, console: Console, *, level: float = 0.95, tables: bool | None = None
) -> bool:
    """Print the overview, and say whether the tables followed. By default they do if they are short."""
    if constants := results.constants():
        _print(console, Block(Text(f"In every cell: {constants}\n")))
    summary = overview(results, level)
    for block in _overview_blocks(summary, console.width, whole=bool(tables)):
        _print(console, block)
    if tables is None:
        blocks = _short_tables(results, level, console.width)
    else:
        blocks = list(table_blocks(results, level, console.width)) if tables else []
    for block in blocks or _in_place_of_tables(results, summary):
        _print(console, block)
    return bool(blocks)


def _short_tables(results: Labelled, level: float, width: int) -> list[Block]:
    """Lay out the tables, and give up as soon as they are too long."""
    if len(results.rows) > _SURELY_TOO_MANY:
        return []
    blocks, lines = [], 0
    for block in table_blocks(results, level, width):
        blocks.append(block)
        lines += sum(len(line) // (width + 1) + 1 for line in block.text.plain.split("\n"))
        if lines > MOST_LINES:
            return []
    return blocks


def _overview_blocks(summary: Overview, width: int, whole: bool) -> Iterator[Block]:
    contests = summary.contests if whole else summary.contests[:_MOST_TARGETS]
    for contest in contests:
        yield Block(Text(contest.title, style="bold"))
        yield Block(Text(f"{contest.verdict}\n"))
        lines = contest.lines if whole else contest.lines[:_MOST_ESTIMATORS]
        if lines:
            yield Block(plain_table(contest.header, lines, width), laid_out=True)
        if len(lines) < len(contest.lines):
            yield Block(
                Text(f"And {len(contest.lines) - len(lines):,} more estimators, with the full tables.\n")
            )
    if len(contests) < len(summary.contests):
        yield Block(
            Text(f"And {len(summary.contests) - len(contests):,} more targets, with the full tables.\n")
        )
    if summary.notes:
        yield Block(Text("\n".join(summary.notes) + "\n"))


def _in_place_of_tables(results: Labelled, summary: Overview) -> Iterator[Block]:
    if not summary.contests:
        cells = results.rows["cell"].nunique()
        yield Block(
            Text(f"One estimator, so no contest: {results.subject()} in {cells:,} cell{'s' * (cells > 1)}.\n")
        )
        yield from (Block(Text(f"{note}\n")) for note in set_aside(results.rows))
    yield from (Block(Text(f"{warning}\n", style="yellow")) for warning in warnings(results.rows))
    yield from (Block(Text(sentence)) for sentence in results.legend(cells=False))


def _print(console: Console, block: Block) -> None:
    text = block.text
    if console.options.ascii_only:
        text.plain = text.plain.replace(RULE, "-").replace(TIMES, "x")
    if block.laid_out and not (console.is_terminal or console.is_jupyter or console.record):
        console.out(text.plain, highlight=False)  # no styles, so nothing is left to render
    else:
        console.print(text, soft_wrap=block.laid_out)
