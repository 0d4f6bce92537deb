"""`inspect` and `download`."""

from argparse import Namespace

from respira.cli.printing import print_json
from respira.recipe.reader import read_limits


def inspect(args: Namespace) -> None:
    from manifests.account import describe_accounts
    from manifests.counts import describe
    from respira.stages.prepare.inspection import inspect

    inspection = inspect(args.path, args.settings, args.write)
    if args.json:
        print_json(inspection.to_json())
    else:
        print(describe(inspection.counts))
        print(describe_accounts(inspection.accounts))


def download(args: Namespace) -> None:
    from manifests.corpora.download import download

    download(args.corpus, args.folder, read_limits(args.settings), mirror=args.mirror, list_only=args.list)
