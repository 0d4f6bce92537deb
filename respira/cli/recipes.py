"""`run` and `sweep`."""

from argparse import Namespace
from pathlib import Path

from audio_frontend.errors import UserError
from respira import api
from respira.cli.printing import print_run, print_table


def run(args: Namespace) -> None:
    start, stop = args.stage
    if None not in (stop, args.stop_stage) and stop != args.stop_stage:
        raise UserError("--stage and --stop-stage name different last stages. Give one of them.")
    stop = next(stage for stage in (stop, args.stop_stage, 5) if stage is not None)
    results = api.run(
        config=args.config, data=args.data, exp=args.exp, stage=start, stop_stage=stop, overrides=args.settings
    )
    if results:
        print_run(results)


def sweep(args: Namespace) -> None:
    from respira.experiment.request import default_recipe
    from respira.stages.runner.sweep import sweep

    config = args.config or default_recipe(args.data, args.settings)
    folder = args.exp or Path("exp", f"{Path(config).stem}-sweep")
    print_table(sweep(config, args.data, folder, args.vary, args.grid, args.settings))
