"""The `dampc` command."""

import sys

import typer

from dampc_ros.cli import bundle, calibrate, demo, design, report, simulate, study, tune
from dampc_ros.errors import DampcError

app = typer.Typer(
    help="Dual adaptive model predictive control.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
for command in (
    demo.demo,
    simulate.simulate,
    design.design,
    bundle.bundle,
    study.study,
    calibrate.excite,
    calibrate.calibrate,
    tune.tune,
    report.report,
):
    app.command()(command)


def main() -> None:
    """Exit 2 on bad input and 1 when a run fails, with one message."""
    try:
        app()
    except (DampcError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        sys.exit(1 if isinstance(error, RuntimeError) else 2)


if __name__ == "__main__":
    main()
